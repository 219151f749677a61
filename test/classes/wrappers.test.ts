import { transformSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import * as sealpack from '../../src/index.js';
import { SECRET, classNamed, errorOf, make, printed, roundTrip, serializerFor } from '../support/setup.js';

const { defineClass, encrypted, inspect, redact, serializable } = sealpack;

const WRAPPERS = {
  'a function with the same prototype': `const f = function (...a) { return new C(...a) }; f.prototype = C.prototype; return f`,
  'one that also takes over constructor': `const f = function (...a) { return new C(...a) }; f.prototype = C.prototype; f.prototype.constructor = f; return f`,
  'one that copies the statics': `const f = function (...a) { return new C(...a) };
    for (const key of Object.getOwnPropertySymbols(C)) Object.defineProperty(f, key, Object.getOwnPropertyDescriptor(C, key));
    f.prototype = C.prototype; return f`,
  'a Proxy': `return new Proxy(C, { construct: (target, a, made) => Reflect.construct(target, a, made) })`,
};
const BODY = `class User { id = 1; @encrypted token = SECRET }`;
const USES = {
  'inside @serializable': `@serializable('User') @wrap ${BODY}; const Type = User`,
  'outside @serializable': `@wrap @serializable('User') ${BODY}; const Type = User`,
  'before defineClass': `${BODY}; const Type = defineClass(wrap(User), { name: 'User' })`,
  'on a base': `@wrap ${BODY}; function Sub() { return Object.setPrototypeOf(new User(), Sub.prototype) }
    Object.setPrototypeOf(Sub.prototype, User.prototype); const Type = defineClass(Sub, { name: 'Sub' })`,
  'with the marks on the wrapper': `class User { id = 1; token = SECRET }
    defineClass(wrap(User), { name: 'User', encrypted: ['token'] }); const Type = defineClass(class extends User {}, { name: 'Sub' })`,
};

describe.each([true, false])(
  'no mark is lost through a wrapper (experimentalDecorators: %s)',
  (experimentalDecorators) => {
    const cases = Object.keys(WRAPPERS).flatMap((wrapper) => Object.keys(USES).map((use) => [wrapper, use]));

    test.each(cases)('%s, %s', (wrapper, use) => {
      const { code } = transformSync(`function wrap(C) { ${WRAPPERS[wrapper]} }\n${USES[use]}`, {
        loader: 'ts',
        target: 'es2022',
        tsconfigRaw: { compilerOptions: { experimentalDecorators } },
      });
      const scope = { SECRET, defineClass, encrypted, serializable };
      // oxlint-disable-next-line no-new-func
      const Type = new Function(...Object.keys(scope), `${code}; return Type`)(...Object.values(scope));
      const serializer = serializerFor([Type]);
      expect(inspect(serializer.serializeSync(new Type())).clear).toEqual({ id: 1, token: '[encrypted]' });
      expect(roundTrip(serializer, new Type())).toStrictEqual(new Type());
      expect(printed(new Type()) + printed(redact(new Type()))).not.toContain(SECRET);
    });
  },
);

test('the decorator dialect of 2018 is refused with the setting that ends it', () => {
  for (const action of [
    () => encrypted({ kind: 'field', key: 'token', placement: 'own' }),
    () => serializable('User')({ kind: 'class', elements: [] }),
  ]) {
    expect(errorOf(action)).toMatchObject({
      code: 'ERR_USAGE',
      message: expect.stringContaining('"experimentalDecorators": true'),
    });
  }
});

test('each error about a class that was loaded twice says so', () => {
  const [First, Second] = [classNamed('User'), classNamed('User')];
  const serializer = serializerFor([First]);
  const record = serializer.serializeSync(make(First));
  for (const action of [
    () => serializer.serializeSync(make(Second)),
    () => serializer.deserializeSync(record, { type: Second }),
    () => serializer.deserializeSync(record, { into: make(Second) }),
    () => serializerFor([First, Second]),
  ]) {
    expect(errorOf(action).message).toMatch(/two copies.*make the serializer/);
  }
  expect(errorOf(() => serializer.serializeSync(make(classNamed('Other')))).message).not.toContain('copies');
});
