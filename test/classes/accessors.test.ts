import { beforeEach, describe, expect, test, vi } from 'vitest';
import { defineClass, encrypted, field, inspect, redact, serializable } from '../../src/index.js';
import { SECRET, errorOf, holds, make, printed, roundTrip, serializerFor } from '../support/setup.js';

const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
beforeEach(() => void warn.mockClear());
const warnings = () => warn.mock.calls.map(([message, { code }]) => ({ code, message }));

/** Plain JavaScript, with its #private members as written. The compiler of the tests would rewrite them. */
// oxlint-disable-next-line no-new-func
const native = (source) => new Function('SECRET', `return ${source}`)(SECRET);
let count = 0;
const define = (type, options = { encrypted: ['token'] }) =>
  defineClass(type, { name: `C${count++}`, ...options });

function clearFields(type, value = new type()) {
  const record = serializerFor([type]).serializeSync(value);
  const { clear } = inspect(record);
  const names = (fields) =>
    Object.keys(fields).filter((name) => !/^\[(encrypted|transient)\]$/.test(fields[name]));
  expect(holds(record, SECRET)).toBe(false);
  expect(printed(value) + printed(redact(value))).not.toContain(SECRET);
  expect(names(redact(value))).toEqual(names(clear));
  return names(clear);
}

describe('a mark on an accessor encrypts what lies behind it, and leaves the id clear', () => {
  const ACCESSORS = {
    'a plain _token': `_token = SECRET; get token() { return this._token } set token(v) { this._token = v }`,
    'a plain #token': `#token = SECRET; get token() { return this.#token } set token(v) { this.#token = v }`,
    'a getter that calls a #private method': `_raw = btoa(SECRET); #decode() { return atob(this._raw) }
      get token() { return this.#decode() } set token(v) {}`,
    'a getter that calls a method': `_raw = btoa(SECRET); decode() { return atob(this._raw) }
      get token() { return this.decode() } set token(v) {}`,
    'a computed name': `_raw = btoa(SECRET); get token() { return atob(this['_' + 'raw']) } set token(v) {}`,
    'destructuring beside a #private member': `#n = 0; _raw = btoa(SECRET);
      get token() { this.#n++; const { _raw } = this; return atob(_raw) } set token(v) {}`,
    'a warm cache': `_raw = btoa(SECRET); _memo = SECRET; get token() { return (this._memo ??= atob(this._raw)) } set token(v) {}`,
    'a helper that leads back': `_raw = btoa(SECRET); box = { owner: this };
      get token() { return atob(this.box.owner._raw) } set token(v) {}`,
    'a copy that the constructor made': `#t = SECRET; first = SECRET; get token() { return this.#t } set token(v) { this.#t = v }`,
    'a copy within a text': `#t = SECRET; headers = { auth: 'Bearer ' + SECRET };
      get token() { return this.#t } set token(v) { this.#t = v }`,
    'a copy as bytes': `#t = SECRET; bytes = new TextEncoder().encode(SECRET); get token() { return this.#t } set token(v) { this.#t = v }`,
    'a copy as a key': `#t = SECRET; uses = new Map([[SECRET, 1]]); get token() { return this.#t } set token(v) { this.#t = v }`,
    'a former value': `_t = 'new'; before = SECRET; get token() { return this._t } set token(v) { this.before = this._t; this._t = v }`,
    'a former value that a #private method keeps': `_t = 'new'; log = [SECRET]; #note() { if (this._t) { this.log.push(this._t) } }
      get token() { return this._t } set token(v) { this.#note(); this._t = v }`,
    'change tracking by name': `_t = 'new'; original = { token: SECRET }; get token() { return this._t } set token(v) { this._t = v }`,
    'change tracking by a function': `_t = 'new'; changes = [{ field: 'token', old: SECRET }];
      get token() { return this._t } set token(v) { String(this, 'token'); this._t = v }`,
    'an accessor of the instance itself': `_raw = btoa(SECRET); constructor() { const self = this;
      Object.defineProperty(this, 'token', { enumerable: true, get: () => atob(self._raw) }) }`,
  };

  test.each(Object.entries(ACCESSORS))('%s', (_name, members) => {
    const type = define(native(`class { id = 7; ${members} }`));
    const value = new type();
    const properties = Object.getOwnPropertyDescriptors(value);
    expect(clearFields(type, value)).toEqual(['id']);
    expect(Object.getOwnPropertyDescriptors(value)).toEqual(properties);
  });

  test.each([
    'a plain _token',
    'a plain #token',
    'a computed name',
    'a helper that leads back',
    'an accessor of the instance itself',
  ])('%s, on a frozen instance', (name) => {
    const type = define(native(`class { id = 7; ${ACCESSORS[name]} }`));
    expect(clearFields(type, Object.freeze(new type()))).toEqual(['id']);
  });

  test('compiled #private members', () => {
    @serializable('Compiled')
    class Compiled {
      id = 7;
      _salt = 'salt';
      @field #raw = btoa(SECRET);
      @encrypted get token() {
        return this.#decode();
      }
      set token(_value) {}
      #decode() {
        return atob(this.#raw) + this._salt;
      }
    }
    expect(clearFields(Compiled)).toEqual(['id']);
  });

  test('a transient accessor, whose getter is not run for nothing', () => {
    expect(
      clearFields(
        define(native(`class { id = 7; ${ACCESSORS['a plain _token']} }`), { transient: ['token'] }),
      ),
    ).toEqual(['id']);
    const lazy = define(native(`class { id = 7; get db() { return (this._db ??= fetch()) } }`), {
      transient: ['db'],
    });
    const value = new lazy();
    expect(clearFields(lazy, value)).toEqual(['id']);
    expect(Object.keys(value)).toEqual(['id']);
  });

  test('a toFields that gives the accessor and the field behind it', () => {
    const toFields = (self) => ({ ...self, token: self.token });
    const type = define(native(`class { id = 7; ${ACCESSORS['a warm cache']} }`), {
      encrypted: ['token'],
      toFields,
    });
    expect(clearFields(type)).toEqual(['id']);
  });

  test('a short secret that equals the id by chance', () => {
    const type = define(
      native(`class { id = 7; #t = 7; get token() { return this.#t } set token(v) { this.#t = v } }`),
    );
    expect(clearFields(type)).toEqual(['id']);
  });
});

test.each([
  ['a setter alone', `_pw = SECRET; set token(v) { this._pw = v }`],
  [
    'a frozen instance with #private members',
    `#n = 1; _raw = btoa(SECRET); constructor() { Object.freeze(this) }
    get token() { const { _raw } = this; return this.#n && atob(_raw) } set token(v) {}`,
  ],
  [
    'a setter that calls unknown code',
    `_t = 'new'; old = SECRET; get token() { return this._t } set token(v) { Object.call(this, v) }`,
  ],
  [
    'a Proxy that answers for the name',
    `data = btoa(SECRET); constructor() { return new Proxy(this, { get: (self, name) => (name === 'token' ? atob(self.data) : self[name]) }) }`,
  ],
])('an accessor that cannot be observed encrypts every unmarked field: %s', (_name, members) => {
  const type = define(native(`class { id = 7; name = 'ada'; ${members} }`), {
    encrypted: ['token'],
    clear: ['id'],
  });
  expect(clearFields(type)).toEqual(['id']);
});

describe('warnings', () => {
  const source = `class { id = 7; _token = SECRET; get token() { return this._token } set token(v) { this._token = v } }`;

  test("a class gets one that names encrypted: 'all', and none once it has that", () => {
    const type = define(native(source));
    clearFields(type);
    clearFields(type);
    expect(warnings()).toEqual([
      { code: 'SEALPACK_ACCESSOR_MARK', message: expect.stringMatching(/encrypted: 'all'.*clear/) },
    ]);
    warn.mockClear();
    expect(clearFields(define(native(source), { encrypted: 'all', clear: ['id'] }))).toEqual(['id']);
    expect(warnings()).toEqual([]);
  });

  test('#private fields and auto-accessors get none', () => {
    @serializable('Declared')
    class Declared {
      id = 7;
      @encrypted #token = SECRET;
      @encrypted accessor pin = SECRET;
      read() {
        return this.#token;
      }
    }
    expect(clearFields(Declared)).toEqual(['id']);
    expect(warnings()).toEqual([]);
  });

  test.each(['accessToken', '_access_token', 'ACCESS_TOKEN'])('a mark that misses %s encrypts it', (name) => {
    const type = define(class {}, { encrypted: ['access_token'] });
    expect(clearFields(type, make(type, { id: 7, [name]: SECRET }))).toEqual(['id']);
    expect(warnings()).toEqual([{ code: 'SEALPACK_MISSPELT_MARK', message: expect.stringContaining(name) }]);
    expect(clearFields(type, make(type, { access_token: SECRET, [name]: 1 }))).toEqual([name]);
  });

  test('a mark that is a path encrypts the field that it starts with', () => {
    const type = define(class {}, { encrypted: ['card.number'] });
    expect(clearFields(type, make(type, { id: 7, card: { number: SECRET } }))).toEqual(['id']);
    expect(warnings()).toMatchObject([{ code: 'SEALPACK_MISSPELT_MARK' }]);
  });

  test('a mark that misses an accessor encrypts what lies behind it', () => {
    const type = define(native(source.replaceAll('_token', 'raw')), { encrypted: ['Token'] });
    expect(clearFields(type)).toEqual(['id']);
  });
});

describe('a setter does not run again over restored state', () => {
  const twice = (type, value) => roundTrip(serializerFor([type]), roundTrip(serializerFor([type]), value));

  test.each([{ encrypted: ['token'] }, { encrypted: 'all', fields: ['token'] }])('%o', (options) => {
    const type = define(
      native(`class { static runs = 0; _hash = ''; log = []; get token() { return this._hash }
        set token(v) { this._hash = 'hash ' + v; this.log.push(1); this.constructor.runs++ } }`),
      options,
    );
    const read = twice(type, Object.assign(new type(), { token: 'pw' }));
    expect([read.token, read.log, type.runs]).toEqual(['hash pw', [1], 1]);
  });

  test('nor for a getter that makes a new object each time', () => {
    const type = define(
      native(
        `class { static runs = 0; _time = 5; get token() { return [new Date(this._time)] } set token(v) { this.constructor.runs++ } }`,
      ),
    );
    expect([twice(type, new type()).token, type.runs]).toEqual([[new Date(5)], 0]);
  });

  test('where it must run, it leaves the restored fields as they were', () => {
    const type = define(
      native(
        `class { #t; changes = 0; log = []; get token() { return this.#t } set token(v) { this.#t = v; this.changes++; this.log.push(v) } }`,
      ),
    );
    const read = twice(type, Object.assign(new type(), { token: 'pw' }));
    expect([read.token, read.changes, read.log]).toEqual(['pw', 1, ['pw']]);
  });

  test('where it must run and would hash again, the write is refused', () => {
    const type = define(
      native(`class { #hash; get token() { return this.#hash } set token(v) { this.#hash = 'hash ' + v } }`),
    );
    const serializer = serializerFor([type]);
    serializer.serializeSync(new type());
    expect(errorOf(() => serializer.serializeSync(Object.assign(new type(), { token: 'pw' })))).toMatchObject(
      {
        code: 'ERR_UNSERIALIZABLE',
        message: expect.stringContaining('toFields and fromFields'),
      },
    );
  });

  test('it does run for a value that migrate changed, or whose field is dropped', () => {
    const source = `class { _t = 'old'; get token() { return this._t } set token(v) { this._t = v } }`;
    const older = defineClass(native(source), { name: 'Same', fields: ['token'], unknownFields: 'drop' });
    const migrate = (fields) => ({ ...fields, token: 'new' });
    const newer = defineClass(native(source), { name: 'Same', fields: ['token'], version: 2, migrate });
    const record = serializerFor([older]).serializeSync(new older());
    expect([older, newer].map((type) => serializerFor([type]).deserializeSync(record).token)).toEqual([
      'old',
      'new',
    ]);
  });
});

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
    'a hidden property and no field': () =>
      native(
        `class { constructor(n) { Object.defineProperty(this, 'n', { value: n }) } get v() { return this.n } read() { return this.v } }`,
      ),
  };

  test.each(Object.entries(HIDING))('%s is refused, and the cure works', (_name, load) => {
    const type = define(load(), {});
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
