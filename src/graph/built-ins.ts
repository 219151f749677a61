// One entry for each built-in type, with its write and its read side by side.
import { classOf, isDeclared, isNative, isPlatformClass, lineageOf } from '../classes/lineage.js';
import { ownValues, putProperty } from './properties.js';
import { Tag } from './tags.js';

/** Gives a leaf its parts in order, and throws if one has another type. */
export interface LeafParts {
  primitive(): unknown;
  string(): string;
  number(): number;
  bytes(): Uint8Array;
}

interface Common<T> {
  readonly tag: number;
  readonly classNames: readonly string[];
  /** Without this, a value that has own enumerable properties is refused. */
  readonly allowsProperties?: boolean;
  split(value: T, className: string): unknown[];
}

/** A type whose parts are primitives or bytes. */
export interface Leaf<T = object> extends Common<T> {
  /** How many primitives `split` gives. Bytes come after them. */
  readonly primitiveCount: number;
  build(parts: LeafParts): T;
}

/** A type that holds any values. It exists before them, so that they can refer back to it. */
export interface Container<T = object> extends Common<T> {
  blank(): T;
  fill(target: T, items: readonly unknown[]): void;
  /** The key that leads to an item, for paths. Items without one go by position. */
  keyAt?(items: readonly unknown[], index: number): unknown;
}

export type BuiltIn = Leaf | Container;

function expect(condition: boolean): asserts condition {
  if (!condition) throw new TypeError('The parts do not make a value of this type.');
}

const date: Leaf<Date> = {
  tag: Tag.date,
  classNames: ['Date'],
  primitiveCount: 1,
  split: (value) => [Date.prototype.getTime.call(value)],
  build: (parts) => new Date(parts.number()),
};

const regExp: Leaf<RegExp> = {
  tag: Tag.regExp,
  classNames: ['RegExp'],
  primitiveCount: 3,
  split: (value) => [value.source, value.flags, Number(value.lastIndex)],
  build: (parts) => Object.assign(new RegExp(parts.string(), parts.string()), { lastIndex: parts.number() }),
};

const boxed: Leaf = {
  tag: Tag.boxed,
  classNames: ['Boolean', 'Number', 'String', 'BigInt'],
  primitiveCount: 1,
  allowsProperties: true,
  split(value, className) {
    const primitive = Reflect.get(globalThis, className).prototype.valueOf.call(value);
    expect(Object.keys(value).length === (primitive.length ?? 0));
    return [primitive];
  },
  build(parts) {
    const primitive = parts.primitive();
    expect(primitive !== undefined && primitive !== null);
    return Object(primitive);
  },
};

const wholeUrl: Leaf<URL> = {
  tag: Tag.url,
  classNames: ['URL'],
  primitiveCount: 1,
  split: (value) => [value.href],
  build: (parts) => new URL(parts.string()),
};

const urlSearchParams: Leaf<URLSearchParams> = {
  tag: Tag.urlSearchParams,
  classNames: ['URLSearchParams'],
  primitiveCount: 1,
  split: (value) => [value.toString()],
  build: (parts) => new URLSearchParams(parts.string()),
};

const domException: Leaf<DOMException> = {
  tag: Tag.domException,
  classNames: ['DOMException'],
  primitiveCount: 2,
  // Some runtimes give it a stack of its own. Like structuredClone, this keeps the name and the message.
  allowsProperties: true,
  split: (value) => [value.message, value.name],
  build: (parts) => new DOMException(parts.string(), parts.string()),
};

// The position in this list is stored: only add to its end.
// prettier-ignore
const BINARY_KINDS = [
  'Uint8Array', 'Buffer', 'ArrayBuffer', 'DataView', 'Int8Array', 'Uint8ClampedArray', 'Int16Array', 'Uint16Array',
  'Int32Array', 'Uint32Array', 'Float32Array', 'Float64Array', 'BigInt64Array', 'BigUint64Array', 'Float16Array',
];

const binary: Leaf<ArrayBuffer | ArrayBufferView> = {
  tag: Tag.binary,
  classNames: BINARY_KINDS,
  primitiveCount: 1,
  // Listing a typed array's properties would take a string for each element.
  allowsProperties: true,
  split(value, className) {
    const bytes = ArrayBuffer.isView(value)
      ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
      : new Uint8Array(value, 0, value.byteLength);
    return [BINARY_KINDS.indexOf(className), bytes];
  },
  build(parts) {
    const kind = BINARY_KINDS[parts.number()];
    const bytes = parts.bytes();
    expect(kind !== undefined);
    if (kind === 'Uint8Array') return bytes;
    // Not globalThis.Buffer: on an edge runtime it is the bundler that supplies this name.
    if (kind === 'Buffer') return typeof Buffer === 'undefined' ? bytes : Buffer.from(bytes.buffer);
    return kind === 'ArrayBuffer' ? bytes.buffer : new (Reflect.get(globalThis, kind))(bytes.buffer);
  },
};

const map: Container<Map<unknown, unknown>> = {
  tag: Tag.map,
  classNames: ['Map'],
  split(value) {
    const items: unknown[] = [];
    // Through the value's own method, which a reactive proxy replaces.
    value.forEach((item, key) => items.push(key, item));
    return items;
  },
  blank: () => new Map(),
  fill(target, items) {
    expect(items.length % 2 === 0);
    for (let index = 0; index < items.length; index += 2) target.set(items[index], items[index + 1]);
  },
  keyAt: (items, index) => (index % 2 === 1 ? items[index - 1] : undefined),
};

const set: Container<Set<unknown>> = {
  tag: Tag.set,
  classNames: ['Set'],
  split: (value) => [...value.values()],
  blank: () => new Set(),
  fill(target, items) {
    for (const item of items) target.add(item);
  },
};

const ERROR_KINDS = [
  'Error',
  'EvalError',
  'RangeError',
  'ReferenceError',
  'SyntaxError',
  'TypeError',
  'URIError',
  'AggregateError',
];

/** The kind, then name, enumerability and value of each own property: message, stack, cause and any others. */
const error: Container<Error> = {
  tag: Tag.error,
  classNames: ERROR_KINDS,
  allowsProperties: true,
  split(value, className) {
    const enumerable = new Set(Object.keys(value));
    // Some versions of Node give their errors a hidden toString.
    const names = Object.getOwnPropertyNames(value).filter(
      (name) => enumerable.has(name) || typeof Reflect.get(value, name) !== 'function',
    );
    return [
      className,
      ...ownValues(value, names).flatMap((item, index) => [
        names[index],
        enumerable.has(names[index]!),
        item,
      ]),
    ];
  },
  blank() {
    const target = new Error();
    for (const name of Object.getOwnPropertyNames(target)) Reflect.deleteProperty(target, name);
    return target;
  },
  fill(target, items) {
    const kind = items[0] as string;
    expect(ERROR_KINDS.includes(kind) && items.length % 3 === 1);
    Object.setPrototypeOf(target, Reflect.get(globalThis, kind).prototype);
    for (let index = 1; index < items.length; index += 3) {
      const [name, enumerable, value] = items.slice(index, index + 3);
      expect(typeof name === 'string' && typeof enumerable === 'boolean');
      putProperty(target, name, value, enumerable);
    }
  },
  keyAt: (items, index) => items[index - 2],
};

/** An array with holes or named properties: its length, then name and value of each property. */
export const irregularArray: Container<unknown[]> = {
  tag: Tag.irregularArray,
  classNames: [],
  allowsProperties: true,
  split(value) {
    const names = Object.keys(value);
    return [value.length, ...ownValues(value, names).flatMap((item, index) => [names[index], item])];
  },
  blank: () => [],
  fill(target, items) {
    expect(items.length % 2 === 1 && typeof items[0] === 'number');
    // At the greatest length V8 keeps the array sparse, so a claimed length allocates nothing.
    target.length = 0xffffffff;
    for (let index = 1; index < items.length; index += 2) {
      const name = items[index];
      expect(typeof name === 'string' && name !== 'length');
      putProperty(target, name, items[index + 1]);
    }
    target.length = items[0];
  },
  keyAt: (items, index) => items[index - 1],
};

const BUILT_INS = [
  date,
  map,
  set,
  binary,
  regExp,
  error,
  boxed,
  irregularArray,
  wholeUrl,
  urlSearchParams,
  domException,
] as BuiltIn[];

export const BUILT_IN_BY_TAG: ReadonlyMap<number, BuiltIn> = new Map(
  BUILT_INS.map((type) => [type.tag, type]),
);

export const BUILT_IN_BY_CLASS_NAME: ReadonlyMap<string, BuiltIn> = new Map(
  BUILT_INS.flatMap((type) => type.classNames.map((name) => [name, type] as const)),
);

// Depends on nothing but the prototype, so one serializer cannot affect another through it.
const platformNames = new WeakMap<object, string>([
  [Object.prototype, 'Object'],
  [Array.prototype, 'Array'],
]);

/** The name of the built-in class with exactly this prototype, in this realm or another. */
export function platformClassName(prototype: object): string | undefined {
  let name = platformNames.get(prototype);
  if (name === undefined) {
    name = findPlatformName(prototype);
    if (name !== undefined) platformNames.set(prototype, name);
  }
  return name;
}

function findPlatformName(prototype: object): string | undefined {
  const type = classOf(prototype);
  if (!type) return undefined;
  if (isDatePrototype(prototype)) return 'Date';
  const base: object | null = Object.getPrototypeOf(prototype);
  // Fake timers put a subclass in the place of Date, and its instances outlive them.
  const standsForDate = prototype === Date.prototype || Object.hasOwn(type, 'isFake');
  if (standsForDate && base && platformClassName(base) === 'Date') return 'Date';
  // Node's Buffer from any realm, or a bundler's, whose name may be minified.
  if (Object.hasOwn(type, 'isBuffer') && base && platformClassName(base) === 'Uint8Array') return 'Buffer';
  return isPlatformClass(type) ? type.name : undefined;
}

/** By a method, because Next.js replaces the `constructor` of Date with a function of its own. */
function isDatePrototype(prototype: object): boolean {
  const getTime: unknown = Object.getOwnPropertyDescriptor(prototype, 'getTime')?.value;
  const isBase = Object.getPrototypeOf(Object.getPrototypeOf(prototype) ?? prototype) === null;
  return (
    isBase && Object.hasOwn(prototype, 'getUTCDay') && typeof getTime === 'function' && isNative(getTime)
  );
}

/**
 * The standard kind, such as `RangeError`, of an error that Node made. Node gives them classes that no program can
 * name, and so no program could allow.
 */
export function nodeErrorKind(value: object, prototype: object): string | undefined {
  if (!('message' in value)) return undefined;
  const lineage = lineageOf(prototype);
  const kind = lineage
    .map((level) => platformClassName(level.prototype))
    .findLast((name) => name !== undefined);
  if (kind === undefined || !ERROR_KINDS.includes(kind) || lineage.some(isDeclared)) return undefined;
  const { code, constructor: type } = value as { code?: unknown; constructor?: { name?: string } };
  const isNodes =
    (!classOf(prototype) && type?.name === kind && typeof code === 'string') ||
    // The causes of a failed fetch.
    (typeof code === 'string' && /^(?:UND_ERR|HPE_)/.test(code)) ||
    (type?.name === 'AbortError' && code === 'ABORT_ERR') ||
    (type?.name === 'AssertionError' && code === 'ERR_ASSERTION') ||
    Object.getOwnPropertySymbols(value).some((symbol) => symbol.description === 'kIsNodeError');
  return isNodes ? kind : undefined;
}
