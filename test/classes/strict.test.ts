// The declaration rule: a class whose own code stands between a mark and what is stored declares each field.
import { afterEach, describe, expect, test, vi } from 'vitest';
import { defineClass, encrypted, field, inspect, redact, serializable } from '../../src/index.js';
import {
  Box,
  SECRET,
  codeOf,
  errorOf,
  holds,
  keys,
  make,
  printed,
  roundTrip,
  serializerFor,
} from '../support/setup.js';
import { define, native, warnings } from './shapes.js';

const strictFor = (allow) => serializerFor(allow, { strict: true });
const clearOf = (serializer, value) =>
  Object.entries(inspect(serializer.serializeSync(value)).clear).flatMap(([name, item]) =>
    item === '[encrypted]' ? [] : [name],
  );

const FIELDS = `id = 7; name = 'ada';`;
const pair = (backing) =>
  `${backing} = SECRET; get token() { return this.${backing} } set token(v) { this.${backing} = v }`;
const marked = { encrypted: ['token'] };
const UNDECLARED = [
  ['a marked accessor over a #private field', 'ACCESSOR_MARK', pair('#t'), marked],
  ['a marked accessor over a property', 'ACCESSOR_MARK', pair('hash'), marked],
  [
    'an accessor that fields lists',
    'ACCESSOR_MARK',
    pair('_token'),
    { encrypted: ['_token'], fields: ['token'] },
  ],
  [
    'an accessor of the instance itself',
    'ACCESSOR_MARK',
    `_token = SECRET; constructor() { Object.defineProperty(this, 'token', { enumerable: true, get: () => this._token }) }`,
    { encrypted: ['_token'] },
  ],
  [
    'a transient accessor',
    'ACCESSOR_MARK',
    `token = SECRET; get db() { return this.token }`,
    { ...marked, transient: ['db'] },
  ],
  ['toFields', 'UNDECLARED_FIELDS', `token = SECRET`, { ...marked, toFields: (self) => ({ ...self }) }],
  ['a name that matches no field', 'MISSPELT_MARK', `token = SECRET`, { encrypted: ['tokn'] }],
  [
    'a transient name that narrowly misses a field',
    'MISSPELT_MARK',
    `token = SECRET`,
    { transient: ['Token'] },
  ],
  [
    'a listed name that narrowly misses one',
    'MISSPELT_MARK',
    `token = SECRET`,
    { encrypted: ['_token'], fields: ['_token'] },
  ],
];

describe.each(UNDECLARED)('%s', (_name, code, members, options) => {
  const load = (more) => define(native(`class { ${FIELDS} ${members} }`), { ...options, ...more });

  test('is refused under strict, and gets the same text once as a warning without it', () => {
    const type = load();
    const error = errorOf(() => strictFor([type]).serializeSync(new type()));
    expect([error.code, warnings()]).toEqual(['ERR_UNSERIALIZABLE', []]);
    expect(error.message).toContain("encrypted: 'all', clear: ['id', 'name']");
    expect(printed(error)).not.toContain(SECRET);

    serializerFor([type]).serializeSync(new type());
    serializerFor([type]).serializeSync(Object.assign(new type(), { more: 1 }));
    expect(warnings()).toEqual([{ code: `SEALPACK_${code}`, message: error.message }]);
    expect(codeOf(() => strictFor([type]).serializeSync(new type()))).toBe('ERR_UNSERIALIZABLE');
  });

  test('is refused wherever it stands, and by a copy with other keys', () => {
    const type = load();
    const serializer = strictFor([type, Box]).withKeys(keys);
    for (const value of [new type(), [new type()], new Box(new type()), new Box(1, new type())])
      expect(codeOf(() => serializer.serializeSync(value))).toBe('ERR_UNSERIALIZABLE');
    expect(codeOf(() => serializer.serializeSync(new type(), { encrypt: 'all' }))).toBe('ERR_UNSERIALIZABLE');
  });

  test('works with the options that the error gives', () => {
    const type = load();
    const { message } = errorOf(() => strictFor([type]).serializeSync(new type()));
    const fixed = load(native(`{ ${/options: (.*\])\./.exec(message)[1]} }`));
    const value = new fixed();
    Reflect.set(value, 'token', `new ${SECRET}`);
    for (const serializer of [strictFor([fixed]), serializerFor([fixed])]) {
      expect(clearOf(serializer, value)).toEqual(['id', 'name']);
      expect(roundTrip(serializer, value).token).toBe(value.token);
    }
    expect(printed(value) + printed(redact(value))).not.toContain(SECRET);
    expect(warnings()).toEqual([]);
  });

  test('can still be read under strict', () => {
    const type = load();
    expect(strictFor([type]).deserializeSync(serializerFor([type]).serializeSync(new type())).id).toBe(7);
  });
});

test.each([
  ['data fields', `token = SECRET`, marked],
  ['an unmarked accessor, which is not stored', pair('_t'), { encrypted: ['_t'] }],
  ['a list of each kind', pair('_t'), { encrypted: ['token', '_t'], clear: ['id', 'name'] }],
  ['an optional field that fields lists', '', { ...marked, fields: ['token'] }],
  ['an absent field, with none clear by default', '', { ...marked, clear: ['id', 'name'] }],
  ['an absent transient field', '', { transient: ['db'] }],
])('a class needs no more declarations for %s', (_name, members, options) => {
  const type = define(native(`class { ${FIELDS} ${members} }`), options);
  for (const serializer of [strictFor([type]), serializerFor([type])])
    expect(clearOf(serializer, new type())).toEqual(['id', 'name']);
  expect(warnings()).toEqual([]);
});

test('@field declares a field as clear, and a decorator cannot be misspelt', () => {
  @serializable('Declared')
  class Declared {
    @field id = 7;
    @field #visits = 1;
    visit() {
      return ++this.#visits;
    }
    #token = SECRET;
    @encrypted get token() {
      return this.#token;
    }
    set token(token) {
      this.#token = token;
    }
  }
  @serializable('Optional')
  class Optional {
    @encrypted token;
  }
  for (const serializer of [strictFor([Declared, Optional]), serializerFor([Declared, Optional])]) {
    expect(clearOf(serializer, new Declared())).toEqual(['id', '#visits']);
    expect(clearOf(serializer, make(Optional, { id: 1 }))).toEqual(['id']);
  }
  expect(warnings()).toEqual([]);
});

test('the fields of a newer version need no declaration in an older one', () => {
  const Newer = defineClass(class {}, { name: 'Evolving', encrypted: ['added'] });
  const Older = defineClass(class {}, {
    name: 'Evolving',
    clear: ['id'],
    fields: ['id'],
    toFields: ({ id }) => ({ id }),
  });
  const record = strictFor([Newer]).serializeSync(make(Newer, { id: 1, added: SECRET, alsoAdded: 2 }));
  expect(clearOf(strictFor([Older]), strictFor([Older]).deserializeSync(record))).toEqual([
    'id',
    'alsoAdded',
  ]);
});

test('an error or a warning names no field that data chose inside encrypted data', () => {
  const load = () => define(class {}, { toFields: (self) => ({ ...self }) });
  const places = [(item) => [item], (item) => new Box(1, item), (item) => new Box(item, [item])];
  for (const place of places) {
    const type = load();
    const value = place(make(type, { [SECRET]: 1 }));
    expect(printed(errorOf(() => strictFor([type, Box]).serializeSync(value)))).not.toContain(SECRET);
    serializerFor([type, Box]).serializeSync(value);
  }
  expect(warnings()).toHaveLength(places.length);
  expect(printed(warnings())).not.toContain(SECRET);

  const type = load();
  const unstorable = make(type, { uses: { [SECRET]: () => {} } });
  expect(printed(errorOf(() => strictFor([type]).serializeSync(unstorable)))).not.toContain(SECRET);
});

test('strict must be a boolean', () =>
  expect(codeOf(() => serializerFor([], { strict: 'yes' }))).toBe('ERR_USAGE'));

describe.each([true, false])('a write only reads (strict: %s)', (strict) => {
  test.each([true, false])('with create: %s', (withCreate) => {
    const type =
      native(`class A { static calls = []; history = []; #t; constructor() { A.calls.push('constructor') }
      get token() { return this.#t } set token(v) { A.calls.push('setter'); this.#t = v; this.history.push(1) } }`);
    const create = () => (type.calls.push('create'), new type());
    define(type, { ...marked, ...(strict && { clear: ['history'] }), ...(withCreate && { create }) });
    const value = Object.assign(new type(), { token: SECRET });
    const properties = structuredClone(Object.getOwnPropertyDescriptors(value));
    type.calls.length = 0;
    expect(holds(serializerFor([type], { strict }).serializeSync(value), SECRET)).toBe(false);
    printed(redact(value));
    expect([type.calls, Object.getOwnPropertyDescriptors(value)]).toEqual([[], properties]);
  });
});

describe('source text', () => {
  const { toString } = Function.prototype;
  afterEach(() => void (Function.prototype.toString = toString));

  /** The application's functions whose source is read while a class is defined, written, read and logged. */
  function sourcesRead(load, strict) {
    const spy = vi.fn(toString);
    Function.prototype.toString = spy;
    const type = load();
    const serializer = serializerFor([type], { strict });
    try {
      const read = roundTrip(serializer, new type());
      redact([read, serializer.serializeSync(read)]);
    } catch (error) {
      if (error.code !== 'ERR_UNSERIALIZABLE') throw error;
    }
    Function.prototype.toString = toString;
    return spy.mock.contexts
      .map((code) => toString.call(code))
      .filter((text) => !text.includes('[native code]'));
  }
  const loader = (members, options) => () =>
    define(
      native(
        `class Request extends (class { base() {} }) { ${FIELDS} ${members.replace('constructor() {', '$& super();')} }`,
      ),
      options,
    );

  test('is read by the fallback, for a marked accessor', () =>
    expect(sourcesRead(loader(pair('#t'), marked), false)).not.toEqual([]));

  test.each(UNDECLARED)('is not read under strict: %s', (_name, _code, members, options) => {
    expect(sourcesRead(loader(members, options), true)).toEqual([]);
    expect(sourcesRead(loader(members, { ...options, clear: ['id', 'name', 'hash'] }), true)).toEqual([]);
  });

  test.each(UNDECLARED.slice(2).filter(([name]) => !name.includes('transient')))(
    'is not read without a marked accessor: %s',
    (_name, _code, members, options) => expect(sourcesRead(loader(members, options), false)).toEqual([]),
  );

  test('is not read for #private fields, auto-accessors or hidden state', () => {
    function load() {
      @serializable('Private')
      class Private {
        id = 1;
        @encrypted #token = SECRET;
        @encrypted accessor pin = 1;
        #cache = 1;
        get cached() {
          return this.#cache + this.#token;
        }
      }
      return Private;
    }
    expect(sourcesRead(load, false)).toEqual([]);
  });
});

describe('the options to paste offer nothing as clear that is known to hold a secret', () => {
  test('a former value that the fallback encrypts', () => {
    const members = `before = SECRET; #t; get token() { return this.#t } set token(v) { this.before = this.#t; this.#t = v }`;
    const type = define(native(`class { ${FIELDS} ${members} }`));
    serializerFor([type]).serializeSync(new type());
    expect(warnings()).toMatchObject([{ message: expect.stringContaining("clear: ['id', 'name']") }]);
  });

  test('a stored accessor over an encrypted field', () => {
    const type = define(native(`class { ${FIELDS} ${pair('raw')} }`), {
      encrypted: ['raw'],
      fields: ['token'],
    });
    expect(errorOf(() => strictFor([type]).serializeSync(new type())).message).toContain(
      "clear: ['id', 'name']",
    );
  });
});
