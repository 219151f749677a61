import { describe, expect, test } from 'vitest';
import { errorOf, roundTrip, serializerFor } from '../support/setup.js';
import { define, native, warnings } from './shapes.js';

describe('hidden state', () => {
  const withMap = (body) =>
    native(
      `(() => { const state = new WeakMap(); const slot = (self) => state.get(self); const fill = (self, entry) => state.set(self, entry);
        return class { ${body} } })()`,
    );
  const HIDING = {
    'a #private field': (field) =>
      native(`class { ${field} #n; constructor(n) { this.#n = n } get n() { return this.#n } }`),
    'a WeakMap': (field) =>
      withMap(`${field} constructor(n) { fill(this, { n }) } get n() { return slot(this).n }`),
  };

  test.each(Object.entries(HIDING))('%s beside a field is not stored, also under strict', (_name, load) => {
    const type = define(load('id = 1;'), {});
    const read = roundTrip(serializerFor([type], { strict: true }), new type(5));
    expect([read.id, warnings()]).toEqual([1, []]);
    expect(() => read.n).toThrow(TypeError);
  });

  test.each(Object.entries(HIDING))('%s and no field is refused, and the fix works', (_name, load) => {
    const type = define(load(''), {});
    expect(errorOf(() => serializerFor([type]).serializeSync(new type(5)))).toMatchObject({
      code: 'ERR_UNSERIALIZABLE',
      message: expect.stringContaining('toFields and fromFields'),
    });
    const fixed = define(load(''), {
      clear: ['n'],
      toFields: ({ n }) => ({ n }),
      fromFields: ({ n }) => new fixed(n),
    });
    expect(roundTrip(serializerFor([fixed]), new fixed(5)).n).toBe(5);
  });

  test('a constructor that a read needs, and that needs arguments, fails the read', () => {
    const source = `class { #t; constructor(t) { this.#t = t.trim() } get token() { return this.#t } set token(v) { this.#t = v } }`;
    const type = define(native(source));
    expect(errorOf(() => roundTrip(serializerFor([type]), new type('a'))).message).toContain(
      'Without a create hook',
    );
    const cured = define(native(source), { encrypted: ['token'], create: () => new cured('') });
    expect(roundTrip(serializerFor([cured]), new cured('a')).token).toBe('a');
  });

  test.each([
    [
      'a static #private field',
      () => native(`class A { static #next = 5; id = A.#next; read() { return this.id } }`),
      {},
    ],
    [
      'a #private method for the constructor alone',
      () =>
        native(
          `class { constructor() { this.id = this.#make() } #make() { return 5 } read() { return this.id } }`,
        ),
      {},
    ],
    [
      'a cache that the constructor primes',
      () => withMap(`constructor() { state.set(this, 5) } read() { return state.get(this) ?? this.id }`),
      {},
    ],
    [
      'no state at all',
      () => native(`class { get n() { return this.id.toFixed() } read() { return this.id } }`),
      {},
    ],
    [
      'a cache in a WeakMap',
      () =>
        withMap(`id = 5; read() { if (!state.has(this)) state.set(this, this.id); return state.get(this) }`),
      {},
    ],
    [
      'a getter over a transient field',
      () =>
        native(
          `class { id = 5; db = {}; get open() { return String(this, this.db.open) } read() { return this.id } }`,
        ),
      { transient: ['db'] },
    ],
    [
      'a marked accessor over a WeakMap',
      () =>
        withMap(
          `constructor() { state.set(this, { t: 0 }) } get id() { return state.get(this).t } set id(v) { state.get(this).t = v } read() { return this.id }`,
        ),
      { encrypted: ['id'] },
    ],
  ])('%s still comes back', (_name, load, options) => {
    const type = define(load(), options);
    expect(roundTrip(serializerFor([type]), Object.assign(new type(), { id: 5 })).read()).toBe(5);
  });
});

describe('a member that looks stored, and is not', () => {
  const PAIR = `class { id = 1; #token = ''; get token() { return this.#token } set token(v) { this.#token = v } }`;
  function warningsFor(source, options) {
    const type = define(native(source), { create: () => new type(), ...options });
    for (const each of [new type(), new type()]) serializerFor([type]).serializeSync(each);
    return warnings().filter(({ code }) => code === 'SEALPACK_NOT_STORED');
  }

  test.each([
    ['an unmarked accessor', PAIR, { encrypted: 'all' }],
    [
      'a marked property that is not enumerable',
      `class { id = 1; constructor() { Object.defineProperty(this, 'token', { value: 1 }) } }`,
      { encrypted: ['token'] },
    ],
  ])('%s gets one warning', (_name, source, options) => {
    expect(warningsFor(source, options)).toMatchObject([{ message: expect.stringContaining('"token"') }]);
  });

  test.each([
    ['a marked accessor', PAIR, { encrypted: 'all', fields: ['token'] }],
    ['a transient one', PAIR, { transient: ['token'] }],
    ['one over a field', `class { get a() { return this.b } set a(v) { this.b = v } }`, {}],
    ['one over an indexed field', `class { _a = 1; get a() { return this['_' + 'a'] } set a(v) {} }`, {}],
    [
      'one that would open a connection',
      `class { get db() { return (this._db ??= this.open()) } set db(v) {} }`,
      {},
    ],
    ['a getter alone', `class { #n = 1; get n() { return this.#n } }`, {}],
  ])('%s gets none', (_name, source, options) => {
    expect(warningsFor(source, options)).toEqual([]);
  });
});
