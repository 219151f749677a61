// The hook that the console of Next.js's edge runtime calls. test/stacks runs that console itself.
import { expect, test } from 'vitest';
import { Keyring, generateKey } from '../src/index.js';
import { Box, SECRET, classNamed } from './support/setup.js';

const HOOK = Symbol.for('edge-runtime.inspect.custom');

test('an instance and a key give it nothing secret', () => {
  expect(Object.values(new Box(1, SECRET)[HOOK]())).toEqual([1, '[encrypted]']);
  expect(new Keyring([generateKey()]).currentKey().secret[HOOK]()).toBe('[hidden]');
});

test('with nothing to hide it gets a copy, because it would ask the instance again without end', () => {
  const Plain = classNamed('Plain');
  for (const object of [Object.assign(new Plain(), { id: 1 }), Plain.prototype]) {
    const shown = object[HOOK]();
    expect([HOOK in shown, { ...shown }]).toEqual([false, { ...object }]);
  }
});
