import { describe, expect, test } from 'vitest';
import { defineClass, encrypted, serializable } from '../../src/index.js';
import { Box, SECRET, codeOf, errorOf, make, roundTrip, serializerFor } from '../support/setup.js';
import { define, native } from './shapes.js';

describe('a read runs the setter, and puts the stored fields back', () => {
  const twice = (type, value) => roundTrip(serializerFor([type]), roundTrip(serializerFor([type]), value));

  test.each([{ encrypted: ['token'] }, { encrypted: 'all', fields: ['token'] }])('%o', (options) => {
    const type = define(
      native(`class { static runs = 0; _hash = ''; log = []; get token() { return this._hash }
        set token(v) { this._hash = 'hash ' + v; this.log.push(1); this.constructor.runs++ } }`),
      options,
    );
    const read = twice(type, Object.assign(new type(), { token: 'pw' }));
    expect([read.token, read.log, type.runs]).toEqual(['hash pw', [1], 3]);
  });

  test('also for a getter that makes a new object each time', () => {
    const type = define(
      native(
        `class { static runs = 0; _time = 5; get token() { return [new Date(this._time)] } set token(v) { this.constructor.runs++ } }`,
      ),
    );
    expect([twice(type, new type()).token, type.runs]).toEqual([[new Date(5)], 2]);
  });

  test('where the state is #private', () => {
    const type = define(
      native(
        `class { #t; changes = 0; log = []; get token() { return this.#t } set token(v) { this.#t = v; this.changes++; this.log.push(v) } }`,
      ),
    );
    const read = twice(type, Object.assign(new type(), { token: 'pw' }));
    expect([read.token, read.changes, read.log]).toEqual(['pw', 1, ['pw']]);
  });

  test.each([
    ['hashes it again', `#t; get token() { return this.#t } set token(v) { this.#t = 'hash ' + v }`],
    [
      'keeps what the constructor chose',
      `static n = 0; #t = ++this.constructor.n; get token() { return this.#t } set token(v) {}`,
    ],
    [
      'adds to it',
      `#t = ['a']; get token() { return this.#t } set token(v) { this.#t = [...this.#t, ...v] }`,
    ],
    [
      'hashes it into a WeakMap',
      `static all = new WeakMap(); get token() { return this.constructor.all.get(this) ?? '' }
      set token(v) { this.constructor.all.set(this, 'hash ' + v) }`,
    ],
  ])('the read fails, with the fix, if the setter %s', (_name, members) => {
    const type = define(native(`class { ${members} }`));
    const serializer = serializerFor([type]);
    const record = serializer.serializeSync(Object.assign(new type(), { token: SECRET }));
    const error = errorOf(() => serializer.deserializeSync(record));
    expect(error).toMatchObject({
      code: 'ERR_VALIDATION',
      message: expect.stringContaining('toFields and fromFields'),
    });
    expect(error.message).not.toContain(SECRET);
  });

  test('in what it shares with other instances, at any depth', () => {
    const Log = define(class {}, {});
    const type = define(
      native(`class { #t; get token() { return this.#t }
        set token(v) { this.#t = v; const { log } = this; log.count++; log.by.get('all').add(log.count); log.last[log.count] = 1 } }`),
    );
    const log = make(Log, { count: 0, by: new Map([['all', new Set()]]), last: {} });
    const value = ['a', 'b'].map((token) => Object.assign(new type(), { log, token }));
    const [first, second] = roundTrip(serializerFor([type, Log]), value);
    expect([first.token, second.token, first.log === second.log]).toEqual(['a', 'b', true]);
    expect(first.log).toStrictEqual(log);
  });

  test('also after the getter, which may note its use', () => {
    const type = define(
      native(
        `class { #t; uses = 0; log = []; get token() { this.uses++; this.log.push(1); return this.#t } set token(v) { this.#t = v } }`,
      ),
    );
    // The write took `uses` before it ran the getter, and `log` after.
    expect({ ...roundTrip(serializerFor([type]), new type()) }).toEqual({ uses: 0, log: [1] });
  });

  test('before a hook of an outer instance sees it', () => {
    const type = define(native(`class { #t; get token() { return this.#t } set token(v) { this.#t = v } }`));
    const Outer = define(class {}, { fromFields: ({ inner }) => ({ seen: inner.token }) });
    const value = make(Outer, { inner: Object.assign(new type(), { token: 'a' }) });
    expect(roundTrip(serializerFor([type, Outer]), value)).toEqual({ seen: 'a' });
  });

  test('and takes back a field that it adds, or a value that it refuses', () => {
    const adding = define(
      native(`class { _t = 1; get token() { return this._t } set token(v) { this.dirty = true } }`),
    );
    expect({ ...twice(adding, new adding()) }).toEqual({ _t: 1 });
    const picky = define(
      native(`class { _t = 1; get token() { return this._t } set token(v) { throw new RangeError() } }`),
    );
    expect(twice(picky, new picky()).token).toBe(1);
  });

  test('but not for a value that migrate changed, or whose field is dropped', () => {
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

  test('on a cycle, although only the setter shows that the constructor is needed', () => {
    const type = define(
      native(`class { _items = []; #byId; get token() { return this._items } find(id) { return this.#byId.get(id) }
        set token(items) { this._items = items; this.#byId = new Map(items.map((item) => [item.id, item])) } }`),
    );
    const value = new type();
    value.token = [{ id: 1, owner: value }];
    const read = copyOf(value);
    expect(read.find(1).owner).toBe(read);
  });

  test('but not from a value that it would hash again', () => {
    const hashing = (rest) => `class { ${GETTER} #n; set token(v) { this._t = 'hash ' + v; ${rest} } }`;
    const type = define(native(hashing('this.plain = v')), { encrypted: ['token'], transient: ['plain'] });
    const read = copyOf(given(type, { token: 'pw' }));
    expect([read.token, 'plain' in read]).toEqual(['hash pw', false]);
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

  test.each([
    [
      'a field',
      `end = 0; get token() { return this.end - A.now } set token(v) { this.end = A.now + v }`,
      990,
    ],
    [
      'a field, with a setter that does nothing',
      `end = 1000; get token() { return this.end - A.now } set token(v) {}`,
      990,
    ],
    [
      '#private state',
      `#end = 0; get token() { return this.#end - A.now } set token(v) { this.#end = A.now + v }`,
      1000,
    ],
  ])('a getter that reads the clock and %s', (_name, members, left) => {
    const type = define(native(`class A { static now = 0; ${members} }`));
    const serializer = serializerFor([type]);
    const record = serializer.serializeSync(given(type, { token: 1000 }));
    type.now = 10;
    expect(serializer.deserializeSync(record).token).toBe(left);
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
