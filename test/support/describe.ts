// Spells a value out as JSON, with all that must survive: types, order, holes and identity.
// Two values are the same exactly if their descriptions are. test/frozen/README.md gives the notation.

const hex = (bytes) => Buffer.from(bytes).toString('hex');

export function describeValue(root, nameOf = (object) => object.constructor.name) {
  const numbers = new Map();
  const properties = (object) => Object.entries(object).map(([name, value]) => [visit(name), visit(value)]);

  function visit(value) {
    if (value === undefined) return ['undefined'];
    if (typeof value === 'bigint') return ['bigint', value.toString(16)];
    if (typeof value === 'string')
      return value.isWellFormed() ? value : ['utf16', hex(Buffer.from(value, 'utf16le'))];
    if (typeof value === 'number')
      return Number.isFinite(value) && !Object.is(value, -0)
        ? value
        : ['number', Object.is(value, -0) ? '-0' : String(value)];
    if (typeof value !== 'object' || value === null) return value;
    if (numbers.has(value)) return ['reference', numbers.get(value)];
    numbers.set(value, numbers.size);

    const prototype = Object.getPrototypeOf(value);
    if (prototype === null) return ['bare object', ...properties(value)];
    if (prototype === Object.prototype) return ['object', ...properties(value)];
    if (prototype === Array.prototype) {
      const regular =
        Object.keys(value).length === value.length &&
        Object.keys(value).every((name, index) => name === String(index));
      return regular
        ? ['array', ...value.map(visit)]
        : ['irregular array', value.length, ...properties(value)];
    }
    if (value instanceof Date) return ['date', visit(value.getTime())];
    if (value instanceof Map) return ['map', ...[...value].map((entry) => entry.map(visit))];
    if (value instanceof Set) return ['set', ...[...value].map(visit)];
    if (value instanceof RegExp) return ['regexp', visit(value.source), value.flags, value.lastIndex];
    if (value instanceof ArrayBuffer) return ['binary', 'ArrayBuffer', hex(value)];
    if (ArrayBuffer.isView(value))
      return [
        'binary',
        prototype.constructor.name,
        hex(new Uint8Array(value.buffer, value.byteOffset, value.byteLength)),
      ];
    if (value instanceof DOMException) return ['dom exception', value.message, value.name];
    if (value instanceof Error) {
      const own = Object.getOwnPropertyNames(value).map((name) => [
        name,
        Object.keys(value).includes(name),
        visit(value[name]),
      ]);
      return ['error', prototype.constructor.name, ...own];
    }
    if (value instanceof URL) return ['url', value.href];
    if (value instanceof URLSearchParams) return ['url search params', String(value)];
    if ([Boolean, Number, String, BigInt].includes(prototype.constructor))
      return ['boxed', visit(value.valueOf())];
    return ['instance', nameOf(prototype), ...properties(value)];
  }
  return visit(root);
}
