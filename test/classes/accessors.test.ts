import { describe, expect, test } from 'vitest';
import { encrypted, field, inspect, redact, serializable } from '../../src/index.js';
import { SECRET, make, printed, serializerFor } from '../support/setup.js';
import { clearFields, define, native, warn, warnings } from './shapes.js';

describe('the fallback encrypts what lies behind a marked accessor, and leaves the id clear', () => {
  const PLAIN = `_t = 'new'; get token() { return this._t } set token(v) { this._t = v }`;
  const ACCESSORS = {
    'a plain _token': `_token = SECRET; get token() { return this._token } set token(v) { this._token = v }`,
    'a plain #token': `#token = SECRET; get token() { return this.#token } set token(v) { this.#token = v }`,
    'a getter that calls a #private method': `_raw = btoa(SECRET); #decode() { return atob(this._raw) }
      get token() { return this.#decode() } set token(v) {}`,
    'a getter that calls a method': `_raw = btoa(SECRET); decode() { return atob(this._raw) }
      get token() { return this.decode() } set token(v) {}`,
    'a warm cache': `_raw = btoa(SECRET); _memo = SECRET; get token() { return (this._memo ??= atob(this._raw)) } set token(v) {}`,
    'a copy that the constructor made': `#t = SECRET; first = SECRET; get token() { return this.#t } set token(v) { this.#t = v }`,
    'a copy within a text': `#t = SECRET; headers = { auth: 'Bearer ' + SECRET };
      get token() { return this.#t } set token(v) { this.#t = v }`,
    'a copy as bytes': `#t = SECRET; bytes = new TextEncoder().encode(SECRET); get token() { return this.#t } set token(v) { this.#t = v }`,
    'a copy as a key': `#t = SECRET; uses = new Map([[SECRET, 1]]); get token() { return this.#t } set token(v) { this.#t = v }`,
    'a former value': `_t = 'new'; before = SECRET; get token() { return this._t } set token(v) { this.before = this._t; this._t = v }`,
    'what a setter derives': `_t = 'new'; hint = SECRET; get token() { return this._t }
      set token(v) { this._t = v.trim(); this.hint = v.slice(0, 20) }`,
    'a former value that a #private method keeps': `_t = 'new'; log = [SECRET]; #note() { if (this._t) { this.log.push(this._t) } }
      get token() { return this._t } set token(v) { this.#note(); this._t = v }`,
    'a former value that a method keeps': `${PLAIN} before = SECRET; renew(id, t) { this.id = id; this.before = this.token; this.token = t }`,
    'one that it passes through a variable': `${PLAIN} old = [btoa(SECRET)]; renew(t) { const { _t: was } = this
      this.id = 8
      this.old.push(btoa(was)); this._t = t }`,
    'one that it hands to another method': `${PLAIN} old = [SECRET]; note(t) { this.old.push(t) } renew(t) { this.note(t); this.token = t }`,
    'one that the constructor kept': `${PLAIN} first = SECRET; constructor(data = { id: 7 }) {
      this.id = data.id; if (data.t) { this.token = data.t; this.first = data.t } }`,
  };

  test.each(Object.entries(ACCESSORS))('%s', (_name, members) => {
    const type = define(native(`class { id = 7; ${members} }`));
    const value = new type();
    const properties = Object.getOwnPropertyDescriptors(value);
    expect(clearFields(type, value)).toEqual(['id']);
    expect(Object.getOwnPropertyDescriptors(value)).toEqual(properties);
  });

  test.each(['a plain _token', 'a plain #token'])('%s, on a frozen instance', (name) => {
    const type = define(native(`class { id = 7; ${ACCESSORS[name]} }`));
    expect(clearFields(type, Object.freeze(new type()))).toEqual(['id']);
  });

  test('compiled #private members', () => {
    @serializable('Compiled')
    class Compiled {
      id = 7;
      _salt = 'salt';
      @field #raw = btoa(SECRET);
      @field #count = 1;
      next() {
        return ++this.#count;
      }
      @encrypted get token() {
        return atob(this.#raw) + this._salt;
      }
      set token(_value) {}
    }
    expect(clearFields(Compiled)).toEqual(['id', '#count']);
    expect(warnings().map(({ message }) => message)).toContainEqual(
      expect.stringContaining('@field on "#raw"'),
    );
  });

  test('an auto-accessor that has @field only to be stored', () => {
    @serializable('Backed')
    class Backed {
      @field accessor id = 7;
      @field accessor raw = btoa(SECRET);
      @encrypted get token() {
        return atob(this.raw);
      }
      set token(value) {
        this.raw = btoa(value);
      }
    }
    expect(clearFields(Backed)).toEqual(['id']);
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

  test('whatever the value of the secret', () => {
    const type = define(
      native(
        `class { year = 1984; city = 'Springfield'; #t; get token() { return this.#t } set token(v) { this.#t = v } }`,
      ),
    );
    for (const token of ['7302', '1984', 1984, 'Spring', 'Springfield', undefined])
      expect(clearFields(type, Object.assign(new type(), { token }))).toEqual(['year', 'city']);
  });
});

test.each([
  ['a computed name', `_raw = btoa(SECRET); get token() { return atob(this['_' + 'raw']) } set token(v) {}`],
  ['a closure', `get token() { return SECRET } set token(v) {}`],
  [
    'a function in a field',
    `get token() { return this.decode?.() ?? (false && this.other()) } set token(v) {}`,
  ],
  [
    'an accessor of the instance itself',
    `_raw = btoa(SECRET); constructor() { Object.defineProperty(this, 'token', { enumerable: true, get: () => atob(this._raw) }) }`,
  ],
  [
    'a #private method that a compiler has moved out of the class',
    `_t = 'new'; old = SECRET; get token() { return this._t } set token(v) { this._t = v } renew() { find(this, 1).call(this) }`,
  ],
  ['a setter alone', `_pw = SECRET; set token(v) { this._pw = v }`],
  [
    'a frozen instance with #private members',
    `#n = 1; _raw = btoa(SECRET); constructor() { Object.seal(this) }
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
])('an accessor that is not understood encrypts every undeclared field: %s', (_name, members) => {
  const type = define(native(`class { id = 7; name = 'ada'; ${members} }`), {
    encrypted: ['token'],
    clear: ['id'],
  });
  expect(clearFields(type)).toEqual(['id']);
});

test.each([
  ['an object', (card) => ({ ...card }), { encrypted: ['card'] }],
  ['text', JSON.stringify, { encrypted: ['card'] }],
  ["an object under 'all'", (card) => ({ ...card }), { encrypted: 'all' }],
])('what a marked field shares stays secret when toFields copies it to %s', (_name, copy, marks) => {
  const Owner = define(class {}, { ...marks, toFields: ({ card }) => ({ card: copy(card) }) });
  const Order = define(class {}, {});
  const card = { number: SECRET };
  const order = make(Order, { id: 7, card, owner: make(Owner, { card }) });
  const record = serializerFor([Order, Owner]).serializeSync(order);
  expect(inspect(record).clear).toMatchObject({ id: 7, card: '[encrypted]' });
  expect(printed(order) + printed(redact(order))).not.toContain(SECRET);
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

  test('toFields does not spare a class the warning', () => {
    const toFields = ({ id, token }) => ({ id, token });
    clearFields(define(native(source), { encrypted: ['token'], toFields }));
    expect(warnings()).toMatchObject([{ code: 'SEALPACK_ACCESSOR_MARK' }]);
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

  test('a transient name that misses a field encrypts it', () => {
    const type = define(class {}, { transient: ['Password'] });
    expect(clearFields(type, make(type, { id: 7, password: SECRET }))).toEqual(['id']);
    expect(warnings()).toMatchObject([{ code: 'SEALPACK_MISSPELT_MARK' }]);
  });

  test('a mark that is a path encrypts the field that it starts with', () => {
    const type = define(class {}, { encrypted: ['card.number'] });
    expect(clearFields(type, make(type, { id: 7, card: { number: SECRET } }))).toEqual(['id']);
    expect(warnings()).toMatchObject([{ code: 'SEALPACK_MISSPELT_MARK' }]);
  });

  test('a mark that misses an accessor encrypts every undeclared field', () => {
    const type = define(native(source.replaceAll('_token', 'raw')), { encrypted: ['Token'] });
    expect(clearFields(type)).toEqual([]);
  });
});
