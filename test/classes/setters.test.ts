import { describe, expect, test } from 'vitest';
import { defineClass, encrypted, serializable } from '../../src/index.js';
import { Box, codeOf, errorOf, roundTrip, serializerFor } from '../support/setup.js';
import { define, native } from './shapes.js';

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

const copyOf = (value) => roundTrip(serializerFor([value.constructor]), value);
const given = (type, fields) => Object.assign(new type(), fields);

describe('a setter builds again the state that is not stored', () => {
  const GETTER = `_t = ''; sets = 0; log = { all: [] }; get token() { return this._t }`;
  const COUNT = `this._t = v; this.sets++; this.log.all.push(v)`;

  test.each([
    [
      'a transient field',
      `set token(v) { ${COUNT}; this.re = RegExp(v) } test(s) { return this.re.test(s) }`,
    ],
    [
      'a #private field',
      `#re; set token(v) { ${COUNT}; this.#re = RegExp(v) } test(s) { return this.#re.test(s) }`,
    ],
    [
      'through a #private method',
      `#re; #build() { this.#re = RegExp(this._t) } set token(v) { ${COUNT}; this.#build() } test(s) { return this.#re.test(s) }`,
    ],
    [
      'a transient field, in a setter that skips an unchanged value',
      `set token(v) { if (v === this._t) return; ${COUNT}; this.re = RegExp(v) } test(s) { return this.re.test(s) }`,
    ],
    [
      'a WeakMap',
      `static res = new WeakMap(); set token(v) { ${COUNT}; this.constructor.res.set(this, RegExp(v)) } test(s) { return this.constructor.res.get(this).test(s) }`,
    ],
    [
      'through a helper',
      `set token(v) { ${COUNT}; Object.assign(this, { re: RegExp(v) }) } test(s) { return this.re.test(s) }`,
    ],
  ])('%s', (name, members) => {
    const transient = /transient|helper/.test(name) ? ['re'] : [];
    const type = define(native(`class { ${GETTER} ${members} }`), { encrypted: ['token'], transient });
    const read = copyOf(copyOf(given(type, { token: '^a+$' })));
    expect([read.test('aa'), read.test('b'), read.sets, read.log]).toEqual([
      true,
      false,
      1,
      { all: ['^a+$'] },
    ]);
  });

  test('a compiled #private field', () => {
    @serializable('Index')
    class Index {
      _items = [];
      #byId = new Map();
      @encrypted get items() {
        return this._items;
      }
      set items(items) {
        this._items = items;
        this.#byId = new Map(items.map((item) => [item.id, item]));
      }
      find(id) {
        return this.#byId.get(id);
      }
    }
    const read = copyOf(given(Index, { items: [{ id: 1 }] }));
    expect([read.find(1), read.find(1) === read.items[0]]).toEqual([{ id: 1 }, true]);
  });

  test('but not from a value that it would hash again', () => {
    const hashing = (rest) => `class { ${GETTER} #n; set token(v) { this._t = 'hash ' + v; ${rest} } }`;
    const type = define(native(hashing('this.plain = v')), { encrypted: ['token'], transient: ['plain'] });
    const read = copyOf(given(type, { token: 'pw' }));
    expect([read.token, 'plain' in read]).toEqual(['hash pw', false]);

    const hidden = define(native(hashing('this.#n = v.length')));
    expect(codeOf(() => copyOf(given(hidden, { token: 'pw' })))).toBe('ERR_UNSERIALIZABLE');
  });
});

describe('sound setters are not refused', () => {
  const RANGE = {
    max: `get max() { return this.#max } set max(v) { this.#max = v }`,
    checked: `get min() { return this.#min } set min(v) { if (v > this.#max) throw new RangeError(); this.#min = v }`,
    clamped: `get min() { return this.#min } set min(v) { this.#min = Math.min(v, this.#max) }`,
  };
  const orders = [
    ['max', 'min'],
    ['min', 'max'],
  ];

  test.each(['checked', 'clamped'].flatMap((kind) => orders.map((order) => [kind, order])))(
    'one that is %s against another, marked as %j',
    (kind, order) => {
      const type = define(native(`class { #min = 0; #max = 1; ${RANGE.max} ${RANGE[kind]} }`), {
        encrypted: order,
      });
      const read = copyOf(given(type, { max: 20, min: 10 }));
      expect([read.min, read.max]).toEqual([10, 20]);
    },
  );

  test('one that depends on an object', () => {
    const type = define(
      native(`class { #all = []; #one; get all() { return this.#all } set all(v) { this.#all = v }
        get one() { return this.#one } set one(v) { if (!this.#all.includes(v)) throw new Error(); this.#one = v } }`),
      { encrypted: ['all', 'one'] },
    );
    expect(copyOf(given(type, { all: ['a'], one: 'a' })).one).toBe('a');
  });

  test.each([`if (this.#t) throw new Error(); this.#t = v`, `this.#t += v`])(
    'one that runs once: %s',
    (body) => {
      const type = define(
        native(`class { #t = ''; get token() { return this.#t } set token(v) { ${body} } }`),
      );
      expect(copyOf(given(type, { token: 'a' })).token).toBe('a');
    },
  );

  test('a getter whose value has moved on since it was read', () => {
    const type = define(
      native(`class A { static calls = 0; end = 0;
        get token() { return this.end - Math.min(A.calls++, 1) } set token(v) { this.end = v } }`),
    );
    expect(copyOf(given(type, { token: 1000 })).end).toBe(1000);
  });

  test('a getter whose value varies', () => {
    const type = define(
      native(`class A { static clock = 0; #end = 0;
        get token() { return this.#end - A.clock++ } set token(v) { this.#end = A.clock + v } }`),
    );
    expect(copyOf(given(type, { token: 1000 })).token).toBeGreaterThan(980);
  });
});

test('a setter that refuses the stored value refuses the record', () => {
  const source = (check) =>
    `class { #t; get token() { return this.#t } set token(v) { ${check}; this.#t = v } }`;
  const [lax, strict] = ['', 'throw new Error()'].map((check) =>
    defineClass(native(source(check)), { name: 'Checked', encrypted: ['token'] }),
  );
  const record = serializerFor([lax]).serializeSync(given(lax, { token: 'a' }));
  expect(codeOf(() => serializerFor([strict]).deserializeSync(record))).toBe('ERR_VALIDATION');
});

test('a getter that throws is named, unless data may have chosen its name', () => {
  const type = define(native(`class { get token() { throw new Error() } set token(v) {} }`), {
    name: 'Throwing',
    encrypted: ['token'],
  });
  const plain = native(`{ a: 1, get b() { throw new Error() } }`);
  const values = [new type(), new Box(plain), new Box(1, plain)];
  expect(values.map((value) => errorOf(() => serializerFor([type, Box]).serializeSync(value)).path)).toEqual([
    'Throwing.token',
    'Box.open.b',
    'Box.hidden.<key 1>',
  ]);
});
