import { type SealpackError, malformed } from '../../base/errors.js';
import { type Limits, limitError } from '../../base/limits.js';
import type { Token, TreeSource } from '../../record/trees.js';
import type { LeafParts } from '../built-ins.js';
import { putProperty } from '../properties.js';
import { Tag, isTag } from '../tags.js';

/** A list of property names that many objects may use. */
export interface Shape {
  names: readonly string[];
  /** The last prototype that was found to have none of these names, so that plain assignment is safe. */
  assignableOn: object | undefined;
}

export function badTree(): SealpackError {
  return malformed('its values are not valid');
}

const NO_TOKENS: readonly Token[] = [];

/** Takes tokens from one tree, and checks each against what may stand there. */
export class TreeReader implements LeafParts {
  /** Each object read from this tree so far, by its number. */
  readonly objects: unknown[] = [];
  readonly #source: TreeSource;
  readonly #shapes: Shape[] = [];
  #page: readonly Token[];
  #position = 0;

  constructor(source: TreeSource) {
    this.#source = source;
    this.#page = source.nextPage() ?? NO_TOKENS;
  }

  token(): Token {
    if (this.#position === this.#page.length) this.#turnPage();
    return this.#page[this.#position++] as Token;
  }

  #turnPage(): void {
    const page = this.#source.nextPage();
    if (!page) throw badTree();
    this.#page = page;
    this.#position = 0;
  }

  /** An integer from 0 up to, but not including, `bound`. */
  below(bound: number): number {
    const token = this.token();
    if (typeof token !== 'number' || token >>> 0 !== token || token >= bound) throw badTree();
    return token;
  }

  /** A number of things to come. Each takes a token, so a claim cannot exceed what is there. */
  count(): number {
    return this.below(this.#source.tokenCount);
  }

  primitive(): unknown {
    const token = this.token();
    return isTag(token) ? this.taggedPrimitive(token) : token;
  }

  taggedPrimitive(tag: number): unknown {
    if (tag === Tag.undefined) return undefined;
    if (tag === Tag.negativeZero) return -0;
    if (tag === Tag.utf16) return decodeUtf16(this.bytes());
    const token = this.token();
    if (tag === Tag.literal && isTag(token)) return token;
    if (tag === Tag.bigint && typeof token === 'string' && /^-?[\da-f]+$/.test(token)) {
      return token[0] === '-' ? -BigInt(`0x${token.slice(1)}`) : BigInt(`0x${token}`);
    }
    throw badTree();
  }

  string(): string {
    const token = this.token();
    if (typeof token === 'string') return token;
    if (token !== Tag.utf16) throw badTree();
    return decodeUtf16(this.bytes());
  }

  number(): number {
    const value = this.primitive();
    if (typeof value !== 'number') throw badTree();
    return value;
  }

  bytes(): Uint8Array {
    const blob = this.#source.nextBlob();
    if (!blob) throw badTree();
    return blob;
  }

  shape(limits: Limits): Shape {
    const index = this.below(this.#shapes.length + 1);
    if (index === this.#shapes.length) {
      const count = this.count();
      if (count > limits.maxValues) throw limitError('maxValues', limits);
      const names: string[] = new Array(count);
      for (let slot = 0; slot < count; slot++) names[slot] = this.string();
      this.#shapes.push({ names, assignableOn: undefined });
    }
    return this.#shapes[index]!;
  }

  expectEnd(): void {
    if (this.#position < this.#page.length || this.#source.nextPage() || this.#source.nextBlob())
      throw badTree();
  }
}

function decodeUtf16(bytes: Uint8Array): string {
  if (bytes.length % 2 !== 0) throw badTree();
  let text = '';
  for (let start = 0; start < bytes.length; start += 8192) {
    const units: number[] = [];
    for (let index = start; index < Math.min(start + 8192, bytes.length); index += 2) {
      units.push(bytes[index]! | (bytes[index + 1]! << 8));
    }
    text += String.fromCharCode(...units);
  }
  return text;
}

function isInherited(name: string, prototype: object): boolean {
  // For a name that was just decoded, `in` is much slower. Object.prototype itself inherits nothing.
  return prototype === Object.prototype ? Object.hasOwn(prototype, name) : name in prototype;
}

/** Gives `target` the values as own properties. No setter of a prototype is called, `__proto__` included. */
export function assignShape(
  target: object,
  prototype: object | null,
  shape: Shape,
  values: readonly unknown[],
): void {
  const { names } = shape;
  const mayInherit = prototype !== null && shape.assignableOn !== prototype;
  let inherits = false;
  for (let index = 0; index < names.length; index++) {
    const name = names[index]!;
    if (mayInherit && isInherited(name, prototype)) {
      inherits = true;
      putProperty(target, name, values[index]);
    } else {
      (target as Record<string, unknown>)[name] = values[index];
    }
  }
  if (mayInherit && !inherits) shape.assignableOn = prototype;
}
