// One table of values. The round-trip tests write and read each, and the frozen vectors hold a record of each.
// Add cases; never change one.
/* oxlint-disable no-sparse-arrays, no-new-wrappers, unicorn/no-new-array, unicorn/new-for-builtins */

const withStack = (error) => Object.assign(error, { stack: 'the stack' });

function cycle(container, put) {
  put(container, container);
  return container;
}

export const CASES = {
  null: () => null,
  undefined: () => undefined,
  booleans: () => [true, false],
  integers: () => [
    0,
    1,
    127,
    128,
    255,
    256,
    65535,
    65536,
    2 ** 31,
    2 ** 32 - 1,
    2 ** 32,
    Number.MAX_SAFE_INTEGER,
  ],
  'negative integers': () => [
    -33,
    -128,
    -129,
    -32768,
    -32769,
    -(2 ** 31),
    -(2 ** 31) - 1,
    Number.MIN_SAFE_INTEGER,
  ],
  'numbers that look like tags': () => Array.from({ length: 32 }, (_, index) => -1 - index),
  fractions: () => [0.1, -1.5, 5e-324, Number.MAX_VALUE],
  'special numbers': () => [-0, NaN, Infinity, -Infinity],
  bigints: () => [0n, -1n, 2n ** 64n, -(7n ** 500n)],
  strings: () => ['', 'a', 'é', '漢字', '😀', '\0', 'x'.repeat(31), 'x'.repeat(32), 'é'.repeat(300)],
  'ill-formed strings': () => ['\ud800', 'a\udc00b', '\udc00\ud800', `${'x'.repeat(100)}\ud83d`],
  'strings with a byte-order mark': () => ['\uFEFF', `\uFEFF${'x'.repeat(100)}`, `${'x'.repeat(100)}\uFEFF`],
  'key order': () => ({ z: 1, a: 2, 10: 3, 2: 4, '': 5, '\ud800': 6, '-1': 7 }),
  'undefined properties': () => ({ a: undefined, b: [undefined] }),
  'dangerous keys': () =>
    JSON.parse(
      '{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":1}},"toString":1,"then":2}',
    ),
  'data that looks like tags': () => [[-12, 0, 0, 1, 'a'], [-2, 0], { _sealpack: 'x' }, '[encrypted]'],
  'null-prototype object': () => Object.assign(Object.create(null), { a: 1, ['__proto__']: 2 }),
  'repeated shapes': () => [{ a: 1, b: 2 }, { b: 3, a: 4 }, { a: 5, b: 6 }, { c: 1, b: 2 }, {}, {}],
  'sparse arrays': () => [[1, , 3], [, ,], Object.assign([], { 5000: 'far' })],
  'array with properties': () => Object.assign([1, 2], { note: 'x' }),
  'array with as many properties as holes': () => Object.assign([1, , 3], { note: 'x' }),
  dates: () => [new Date(0), new Date(-1), new Date(1798761600123), new Date(8.64e15)],
  'invalid date': () => new Date(NaN),
  map: () =>
    new Map([
      ['b', 1],
      [{ key: 1 }, new Map()],
      [NaN, undefined],
      [1n, null],
    ]),
  set: () => new Set(['b', 'a', NaN, { a: 1 }, new Set()]),
  'regular expressions': () => [
    /a\/b[^c]/giu,
    new RegExp(''),
    Object.assign(/x/y, { lastIndex: 3 }),
    new RegExp('\ud800'),
  ],
  bytes: () => [new Uint8Array(0), Uint8Array.of(1, 2, 255), new Uint8Array(300).fill(9)],
  buffer: () => Buffer.from('abc'),
  'array buffer': () => Uint8Array.of(1, 2, 3).buffer,
  'data view': () => new DataView(Uint8Array.of(1, 2, 3, 4).buffer, 1, 2),
  'typed arrays': () => [
    ...[Int8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array].map((type) =>
      type.of(1, -2, 300),
    ),
    ...[Float32Array, Float64Array].map((type) => type.of(1.5, -0)),
    ...[BigInt64Array, BigUint64Array].map((type) => type.of(1n, -2n)),
  ],
  'error kinds': () =>
    [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((type) =>
      withStack(new type('m')),
    ),
  'error with a cause and a code': () =>
    withStack(
      Object.assign(new TypeError('outer', { cause: withStack(new RangeError('inner')) }), { code: 'E_X' }),
    ),
  'aggregate error': () => withStack(new AggregateError([withStack(new Error('one')), 2], 'many')),
  'boxed primitives': () => [
    new Boolean(false),
    new Number(-0),
    new Number(-3),
    new String('ab\ud800'),
    Object(5n),
  ],
  url: () => new URL('https://user:pw@example.com/a b?q=1#h'),
  'url search params': () => new URLSearchParams('b=1&a=2&b=%26+%3F'),
  'dom exception': () => new DOMException('stopped', 'AbortError'),
  'shared objects': () =>
    [{}, [], new Date(1), new Map(), Uint8Array.of(1), /x/].flatMap((item) => [item, item]),
  cycles: () => [
    cycle({}, (object, self) => (object.self = self)),
    cycle([], (array, self) => array.push(self)),
    cycle([, 1], (array, self) => array.push(self)),
    cycle(new Map(), (map, self) => map.set(self, self)),
    cycle(new Set(), (set, self) => set.add(self)),
    cycle(withStack(new Error('loop')), (error, self) => (error.cause = self)),
  ],
};
