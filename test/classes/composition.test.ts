// Marks on members that another decorator wraps, or that a mixin lends.
import { transformSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { defineClass, encrypted, serializable, transient } from '../../src/index.js';
import { SECRET, codeOf, roundTrip, serializerFor } from '../support/setup.js';
import { clearFields, define, warnings } from './shapes.js';

function compiled(source, { minify, ...compilerOptions } = {}) {
  const scope = { SECRET, defineClass, encrypted, serializable, transient };
  const options = { loader: 'ts', target: 'es2022', minify, tsconfigRaw: { compilerOptions } };
  // oxlint-disable-next-line no-new-func
  return new Function(...Object.keys(scope), `${transformSync(source, options).code}; return User`)(
    ...Object.values(scope),
  );
}

// A warning is given once for each stored name.
let count = 0;

describe.each([false, true])('an auto-accessor (minified: %s)', (minify) => {
  const BACKED = `const wrap = () => ({ get() { return this._kept }, set(v) { this._kept = 'hash ' + v } })`;
  const HASHED = `const wrap = ({ set }) => ({ set(v) { set.call(this, 'hash ' + v) } })`;
  function userWith(wrapper, member) {
    const User = compiled(`${wrapper}; @serializable('User${count++}') class User { id = 1; ${member} }`, {
      minify,
    });
    return [User, Object.assign(new User(), { token: SECRET })];
  }

  test('alone needs no declarations', () => {
    expect([clearFields(...userWith('', '@encrypted accessor token')), warnings()]).toEqual([['id'], []]);
  });

  test.each(['@encrypted @wrap', '@wrap @encrypted'])('under %s', (decorators) => {
    const [User, user] = userWith(BACKED, `${decorators} accessor token`);
    expect(clearFields(User, user)).toEqual(['id']);
    expect(warnings()).toMatchObject([{ code: 'SEALPACK_ACCESSOR_MARK' }]);
    expect(roundTrip(serializerFor([User]), user).token).toBe(`hash ${SECRET}`);

    const [Hashed, hashed] = userWith(HASHED, `${decorators} accessor token`);
    expect(codeOf(() => roundTrip(serializerFor([Hashed]), hashed))).toBe('ERR_VALIDATION');
  });
});

test('a wrapped #private auto-accessor that changes its value fails the read', () => {
  const User = compiled(`const wrap = ({ set }) => ({ set(v) { set.call(this, 'hash ' + v) } });
    @serializable('User') class User { @wrap @encrypted accessor #token; constructor() { this.#token = SECRET } }`);
  expect(codeOf(() => roundTrip(serializerFor([User]), new User()))).toBe('ERR_VALIDATION');
});

describe.each([true, false])(
  'a mixin keeps its marks (experimentalDecorators: %s)',
  (experimentalDecorators) => {
    const MEMBERS = `get token() { return this._t } set token(v) { this._t = v } enter(v) { this.pin = this.cache = this.token = v }`;
    const MIXINS = {
      decorators: `@serializable('Mixin') class Mixin { @encrypted pin; @transient cache; @encrypted ${MEMBERS} }`,
      'decorators and no name': `class Mixin { @encrypted pin; @transient cache; @encrypted ${MEMBERS} }`,
      defineClass: `class Mixin { ${MEMBERS} }; defineClass(Mixin, { name: 'Mixin', encrypted: ['pin', 'token'], transient: ['cache'] })`,
    };
    const KEYS = ['Object.getOwnPropertyNames(from)', 'Reflect.ownKeys(from)', "['token', 'enter']"];

    test.each(Object.keys(MIXINS).flatMap((mixin) => KEYS.map((keys) => [mixin, keys])))(
      '%s, by %s',
      (mixin, keys) => {
        const User = compiled(
          `${MIXINS[mixin]}; @serializable('User') class User { id = 1 }; const from = Mixin.prototype;
      for (const key of ${keys}) Object.defineProperty(User.prototype, key, Object.getOwnPropertyDescriptor(from, key))`,
          { experimentalDecorators },
        );
        const user = new User();
        user.enter(SECRET);
        expect(clearFields(User, user)).toEqual(['id']);
        expect({ ...roundTrip(serializerFor([User]), user) }).toEqual({ id: 1, pin: SECRET, _t: SECRET });
      },
    );
  },
);

test('a function that two classes merely share lends no marks', () => {
  const [Marked, Plain] = [
    class {},
    class {
      token = 1;
    },
  ];
  Marked.prototype.save = Plain.prototype.save = () => 'saved';
  define(Marked);
  expect(clearFields(define(Plain, {}))).toEqual(['token']);
});
