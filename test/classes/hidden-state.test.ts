import { describe, expect, test } from 'vitest';
import { field } from '../../src/index.js';
import { errorOf, roundTrip, serializerFor } from '../support/setup.js';
import { define, native, warnings } from './shapes.js';

describe('hidden state', () => {
  const withMap = (body) =>
    native(
      `(() => { const state = new WeakMap(); const slot = (self) => state.get(self); const fill = (self, entry) => state.set(self, entry);
        return class { ${body} } })()`,
    );
  const HIDING = {
    'a #private field': () =>
      native(`class { id = 1; #n; constructor(n) { this.#n = n } read() { return this.#n } }`),
    'a compiled one': () =>
      class {
        #n;
        constructor(n) {
          this.#n = n;
        }
        @field id = 1;
        read() {
          return this.#n;
        }
      },
    'a WeakMap that a method reads': () =>
      withMap(`id = 1; constructor(n) { state.set(this, n) } read() { return state.get(this) }`),
    'a WeakMap behind a getter': () =>
      withMap(
        `id = 1; constructor(n) { state.set(this, { n }) } get n() { return slot(this).n } read() { return this.n }`,
      ),
    'a #private field that is reached by another name': () =>
      native(
        `class { id = 1; #n; constructor(n) { this.#n = n } read() { const self = this; return self.#n } }`,
      ),
    'a WeakMap that a helper reads': () =>
      withMap(`id = 1; constructor(n) { state.set(this, { n }) } read() { return slot(this).n }`),
    'a WeakMap that a helper fills': () =>
      withMap(`id = 1; constructor(n) { fill(this, { n }) } read() { return state.get(this).n }`),
    'a WeakMap that a method fills': () =>
      withMap(
        `id = 1; constructor(n) { this.start(n) } start(n) { state.set(this, n) } read() { return state.get(this) }`,
      ),
    'a WeakMap beside a marked accessor': () =>
      withMap(
        `_t = 1; get t() { return this._t } set t(v) { this._t = v } constructor(n) { state.set(this, { n }) } read() { return state.get(this).n }`,
      ),
    'a WeakMap whose entry is put in a variable': () =>
      withMap(
        `id = 1; constructor(n) { state.set(this, { n }) } read() { const s = state.get(this); return s.n }`,
      ),
    'a closure in a hidden property': () =>
      native(
        `class { id = 1; constructor(n) { Object.defineProperty(this, 'give', { value: () => n }) } read() { return this.give() } }`,
      ),
    'a #private field in a template': () =>
      native(
        'class { id = 1; #n; constructor(n) { this.#n = n } read() { return +`${"x" in this ? "" : `${this.#n}`}` } }',
      ),
    'a #private field that super leads to': () =>
      native(
        `class extends (class { id = 1; #n; constructor(n) { this.#n = n } read() { return this.#n } }) { read() { return super.read() } }`,
      ),
    'a hidden property and no field': () =>
      native(
        `class { constructor(n) { Object.defineProperty(this, 'n', { value: n }) } get v() { return this.n } read() { return this.v } }`,
      ),
  };

  test.each(Object.entries(HIDING))('%s is refused, and the cure works', (_name, load) => {
    const type = define(load(), 't' in load().prototype ? { encrypted: ['t'] } : {});
    expect(errorOf(() => serializerFor([type]).serializeSync(new type(5)))).toMatchObject({
      code: 'ERR_UNSERIALIZABLE',
      message: expect.stringContaining('toFields and fromFields'),
    });
    const cured = define(load(), {
      toFields: (self) => ({ n: self.read() }),
      fromFields: ({ n }) => new cured(n),
    });
    expect(roundTrip(serializerFor([cured]), new cured(5)).read()).toBe(5);
  });

  test('a constructor that a read needs, and that needs arguments, is refused', () => {
    const source = `class { #t; constructor(t) { this.#t = t.trim() } get token() { return this.#t } set token(v) { this.#t = v } }`;
    const type = define(native(source));
    expect(errorOf(() => serializerFor([type]).serializeSync(new type('a'))).message).toContain(
      'Give it create',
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
      'a #private member in a comment',
      () => native(`class { read() { /* was this.#id */ return this.id } }`),
      {},
    ],
    [
      'a function with "private" in its name',
      () =>
        native(
          `class { isPrivate() {} read() { return this.isPrivate(this) ?? this.isPrivate(this.id) ?? this.id } }`,
        ),
      {},
    ],
    [
      'a cache that the constructor primes',
      () => withMap(`constructor() { state.set(this, 5) } read() { return state.get(this) ?? this.id }`),
      {},
    ],
    [
      'a # in a pattern',
      () => native(`class { read() { return /['.#a]|this.#b/.test('.') && this.id } }`),
      {},
    ],
    [
      'a # in a template',
      () => native('class { read() { return `a.#b ${this.id} this.#c` && this.id } }'),
      {},
    ],
    ['a # after a URL', () => native(`class { read() { return 'https://a' + "it's.#b" && this.id } }`), {}],
    ...[
      'return state.get(this)?.n ?? 5',
      'return state.get(this) || 5',
      'return state.get(this) === undefined ? 5 : 0',
      'const s = state.get(this); return s ? s.n : 5',
      'const s = state.get(this); if (!s) return 5; return s.n',
      'if (state.get(this)) return state.get(this) && 0; return 5',
    ].map((body) => [
      body,
      () => withMap(`constructor() { state.set(this, { n: 5 }) } read() { ${body} }`),
      {},
    ]),
    [
      'an overridden method',
      () => native(`class extends (class { #n; read() { return this.#n } }) { read() { return this.id } }`),
      {},
    ],
    [
      'an entry that not every instance has',
      () =>
        withMap(
          `constructor(n) { if (n) state.set(this, n) } note() { return state.get(this) } read() { return this.id }`,
        ),
      {},
    ],
    ['a # in a text', () => native(`class { id = 5; read() { return '#id' && this.id } }`), {}],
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
    ['a getter alone', `class { #n = 1; get n() { return this.#n } }`, {}],
  ])('%s gets none', (_name, source, options) => {
    expect(warningsFor(source, options)).toEqual([]);
  });
});
