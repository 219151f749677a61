import assert from 'node:assert';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { setPriority } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { runInNewContext, runInThisContext } from 'node:vm';
import { unpack } from 'msgpackr';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { sameTree } from '../../src/record/trees.js';
import { defineClass, defineValue, inspect, toDocument } from '../../src/index.js';
import { CASES } from '../support/cases.js';
import { describeValue } from '../support/describe.js';
import {
  Box,
  SECRET,
  classNamed,
  codeOf,
  errorOf,
  holds,
  listen,
  make,
  roundTrip,
  serializerFor,
} from '../support/setup.js';
import '../classes/warnings.js';

const serializer = serializerFor();

describe.each(Object.entries(CASES))('%s', (_name, build) => {
  test('comes back the same from a clear field, an encrypted field and the root', () => {
    for (const value of [new Box(build(), 0), new Box(0, build()), build()]) {
      expect(describeValue(roundTrip(serializer, value))).toEqual(describeValue(value));
      expect(describeValue(roundTrip(serializer, value, { compress: true }))).toEqual(describeValue(value));
    }
    expect({}.polluted).toBeUndefined();
  });

  test('is visible to inspect, and survives as a document', () => {
    const record = serializer.serializeSync(new Box(build(), 0));
    expect(describeValue(inspect(record).clear.open)).toEqual(describeValue(build()));
    const document = JSON.parse(JSON.stringify(toDocument(record)));
    expect(describeValue(serializer.deserializeSync(document).open)).toEqual(describeValue(build()));
  });
});

test('a record is one MessagePack value, with its clear fields readable', () => {
  const decoded = unpack(serializer.serializeSync(new Box('visible', SECRET)));
  expect(decoded).toHaveLength(12);
  expect(decoded[9]).toEqual([[-12, 0, 0, 2, 'open', 'hidden', 'visible', -1]]);
});

test('long strings and huge bigints come back', () => {
  const value = ['é'.repeat(70_000), 'x'.repeat(3_000_000), `\udc00${'y'.repeat(200_000)}`, 3n ** 200_000n];
  expect(roundTrip(serializer, value).map((item, index) => item === value[index])).toEqual([
    true,
    true,
    true,
    true,
  ]);
});

test('a second object with a __proto__ key keeps it too', () => {
  const value = JSON.parse('[{"__proto__":{"a":1}},{"__proto__":{"a":2}}]');
  expect(describeValue(roundTrip(serializer, value))).toEqual(describeValue(value));
});

test('only the viewed bytes of a buffer are stored', () => {
  const whole = Buffer.from(`${SECRET}|view|${SECRET}`);
  const record = serializer.serializeSync(new Box(whole.subarray(SECRET.length, -SECRET.length), 0));
  expect(holds(record, SECRET)).toBe(false);
  expect(Buffer.from(serializer.deserializeSync(record).open.buffer).toString()).toBe('|view|');
});

test('an array of the greatest length takes no memory', () => {
  const array = Object.assign([1], { length: 2 ** 32 - 1 });
  expect(roundTrip(serializer, array).length).toBe(2 ** 32 - 1);
});

test('values from another realm come back as values of this one', () => {
  const source = `({ list: [1, , new Date(5)], map: new Map([[/x/g, new Set([1n])]]), bytes: Uint16Array.of(1),
    buffer: new ArrayBuffer(2), boxed: new String('s'), error: Object.assign(new TypeError('m'), { stack: '' }) })`;
  expect(describeValue(roundTrip(serializer, runInNewContext(source)))).toEqual(
    describeValue(runInThisContext(source)),
  );
});

test('a Date of fake timers is a Date, also once they are gone, and its subclass is not', () => {
  vi.useFakeTimers({ now: 5 });
  onTestFinished(() => void vi.useRealTimers());
  const made = [new Date(), new (class Day extends Date {})()];
  vi.useRealTimers();
  expect(Object.getPrototypeOf(made[0])).not.toBe(Date.prototype);
  expect(roundTrip(serializer, made[0])).toStrictEqual(new Date(5));
  expect(codeOf(() => serializer.serializeSync(made[1]))).toBe('ERR_CLASS_NOT_ALLOWED');
});

test('a Date is a Date under any stand-in for its class', () => {
  const wrapped = `const wrapper = Object.assign(function () {}, { prototype: Date.prototype });
    Date.prototype.constructor = wrapper;
    new Date(5)`;
  expect(roundTrip(serializer, runInNewContext(wrapped))).toStrictEqual(new Date(5));

  vi.stubGlobal('Date', class Frozen extends Date {});
  onTestFinished(() => void vi.unstubAllGlobals());
  expect(roundTrip(serializer, new Date(5)).getTime()).toBe(5);
});

test("a bundler's Buffer is a Buffer, and other subclasses of Uint8Array are refused", () => {
  class Minified extends Uint8Array {
    static isBuffer = (value) => value instanceof Minified;
  }
  expect(roundTrip(serializer, Minified.of(1, 2))).toStrictEqual(Buffer.of(1, 2));
  for (const Bytes of [class extends Minified {}, class extends Uint8Array {}])
    expect(codeOf(() => serializer.serializeSync(new Bytes(1)))).toBe('ERR_CLASS_NOT_ALLOWED');
});

async function fetchAnsweredWith(text) {
  const server = createServer((request) => request.socket.end(text));
  return fetch(await listen(server));
}

test.each([
  ['RangeError', () => Buffer.alloc(-1)],
  ['TypeError', () => new URL('no url')],
  ['TypeError', () => readFileSync({})],
  ['Error', () => readFileSync('/no/such/file')],
  ['Error', () => setPriority(2 ** 30, 0)],
  ['Error', () => assert.equal(1, 2)],
  ['TypeError', () => fetchAnsweredWith('')],
  ['TypeError', () => fetchAnsweredWith('no HTTP')],
  ['Error', () => setTimeout(1, 0, { signal: AbortSignal.abort() })],
])("Node's own errors come back as their standard kind, with their code (%#)", async (kind, action) => {
  const error = await (async () => action())().catch((thrown) => thrown);
  const read = roundTrip(serializer, error);
  expect(Object.getPrototypeOf(read)).toBe(globalThis[kind].prototype);
  const facts = (each) => each && [each.name, each.code, each.message, facts(each.cause)];
  expect([read.stack, facts(read)]).toEqual([error.stack, facts(error)]);
});

test('a refusal names what failed, and only a cure that can work', () => {
  const fail = () => assert.fail();
  const Amount = defineValue(class {}, { name: 'Amount', toStored: fail, fromStored: fail });
  const Old = defineValue(class {}, { name: 'Amount', toStored: () => 1, fromStored: fail });
  const Account = classNamed('Account');
  const messageFor = (value, allow = [Account]) =>
    errorOf(() => roundTrip(serializerFor(allow), make(Account, { value }))).message;

  expect(messageFor(new Amount())).toMatch(/Add it to allow if records may contain it\.$/);
  expect(messageFor(new Amount(), [Account, Amount])).toContain('toStored of class "Amount"');
  expect(messageFor(new Old(), [Account, Old])).toContain('fromStored of class "Amount"');
  expect(messageFor(1, [class Decimal {}])).toContain('defineValue');
  expect(messageFor(Promise.resolve())).toContain('Await it');
  for (const value of [Promise.resolve(), new WeakMap(), () => {}])
    expect(messageFor(value)).not.toContain('defineValue');
  for (const value of [new Map(), new Date()])
    expect(messageFor(new Proxy(value, {}))).toContain('If it is a Proxy');
});

test('a snapshot tells apart two classes with the same fields', () => {
  const types = [classNamed('Card'), classNamed('Iban')];
  const both = serializerFor(types);
  const [card, again, iban] = [0, 0, 1].map((index) => both.snapshot(make(types[index], { text: 'x' })));
  expect([sameTree(card, again), sameTree(card, iban)]).toEqual([true, false]);
});

test('the cure for a property named by a symbol works', () => {
  const object = { id: 1, [Symbol('tag')]: 2 };
  const copy = 'Object.fromEntries(Object.entries(object))';
  expect(errorOf(() => serializer.serializeSync(object)).message).toContain(copy);
  expect(roundTrip(serializer, runInThisContext(`(object) => ${copy}`)(object))).toStrictEqual({ id: 1 });
});

describe('what cannot be stored is refused with its path', () => {
  class Stranger {}
  class Lookup extends Map {}
  class Failure extends Error {}
  class Link extends URL {}
  class List extends Array {}
  const defined = [Lookup, Failure, Link, List].map((type) => defineClass(type, { name: type.name }));
  const withSubclasses = serializerFor([Box, ...defined]);

  test.each([
    ['a function', () => {}],
    ['a symbol', Symbol('s')],
    ['a boxed symbol', Object(Symbol('s'))],
    ['a promise', Promise.resolve()],
    ['a WeakMap', new WeakMap()],
    ['a WeakRef', new WeakRef(Box)],
    ['a SharedArrayBuffer', new SharedArrayBuffer(1)],
    ['a Blob', new Blob([])],
    ['an iterator', [].values()],
    ['an object that inherits from a plain one', Object.create({ a: 1 })],
    ['an imitation of a Map', Object.create(Map.prototype)],
    ['an imitation of a Date', Object.create(Date.prototype)],
    ['a property named by a symbol', { [Symbol('s')]: 1 }],
    ['a Date with properties', Object.assign(new Date(), { zone: 'UTC' })],
    ['a subclass of Map', new Lookup([[1, 2]])],
    ['a subclass of Error', new Failure('m')],
    ['a subclass of URL', new Link('https://example.com')],
    ['a subclass of Array', List.of(1)],
    ['an undefined class', new Stranger(), 'ERR_CLASS_NOT_ALLOWED'],
    [
      'an undefined subclass of Error',
      Object.assign(new (class extends Error {})('m'), { code: 'X' }),
      'ERR_CLASS_NOT_ALLOWED',
    ],
    ['an undefined subclass of Set', new (class extends Set {})(), 'ERR_CLASS_NOT_ALLOWED'],
  ])('%s', (_name, value, code = 'ERR_UNSERIALIZABLE') => {
    const error = errorOf(() =>
      withSubclasses.serializeSync(new Box({ cart: [0, 1, { onChange: value }] }, 0)),
    );
    expect(error).toMatchObject({ code, path: 'Box.open.cart[2].onChange' });
    expect(error.message).toContain(error.path);
    expect(codeOf(() => withSubclasses.serializeSync(new Box(0, value)))).toBe(code);
  });

  test('an instance with a field named by a symbol, unless that is transient', () => {
    const tag = Symbol('tag');
    expect(codeOf(() => serializer.serializeSync(make(Box, { [tag]: 1 })))).toBe('ERR_UNSERIALIZABLE');
    const Tagged = defineClass(class {}, { name: 'Tagged', transient: [tag] });
    expect(roundTrip(serializerFor([Tagged]), make(Tagged, { a: 1, [tag]: 1 }))).toEqual({ a: 1 });
  });

  test('paths name Map keys and quote odd names', () => {
    const value = new Box(new Map([['by name', new Set([0, { 'a\nb': Symbol('s') }])]]), 0);
    expect(errorOf(() => serializer.serializeSync(value)).path).toBe('Box.open["by name"][1]["a\\nb"]');
  });
});
