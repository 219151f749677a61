import { expect } from 'vitest';
import { defineClass, inspect, redact } from '../../src/index.js';
import { SECRET, holds, printed, serializerFor } from '../support/setup.js';

export { warn, warnings } from './warnings.js';

/** Plain JavaScript, with its #private members as written. The compiler of the tests would rewrite them. */
// oxlint-disable-next-line no-new-func
export const native = (source) => new Function('SECRET', `return ${source}`)(SECRET);
let count = 0;
export const define = (type, options = { encrypted: ['token'] }) =>
  defineClass(type, { name: `C${count++}`, ...options });

export function clearFields(type, value = new type()) {
  const record = serializerFor([type]).serializeSync(value);
  const { clear } = inspect(record);
  const names = (fields) =>
    Object.keys(fields).filter((name) => !/^\[(encrypted|transient)\]$/.test(fields[name]));
  expect(holds(record, SECRET)).toBe(false);
  expect(printed(value) + printed(redact(value))).not.toContain(SECRET);
  expect(names(redact(value))).toEqual(names(clear));
  return names(clear);
}
