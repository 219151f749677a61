import { type SealpackError, malformed } from '../errors.js';
import type { Token, Tree } from '../trees.js';
import type { LeafParts } from './built-ins.js';
import { putProperty } from './properties.js';
import { Tag, isTag } from './tags.js';

/** A list of property names that many objects may use. */
export interface Shape {
  readonly names: readonly string[];
  /** The last prototype that was found to have none of these names, so that plain assignment is safe. */
  assignableOn: object | undefined;
}

export function badTree(): SealpackError {
  return malformed('its values are not valid');
}

/** Takes tokens from one tree, and checks each against what may stand there. */
export class TreeReader implements LeafParts {
  /** Each object read from this tree so far, by its number. */
  readonly objects: unknown[] = [];
  readonly #tokens: readonly Token[];
  readonly #blobs: readonly Uint8Array[];
  readonly #shapes: Shape[] = [];
  #position = 0;
  #blobPosition = 0;

  constructor({ tokens, blobs }: Tree) {
    this.#tokens = tokens;
    this.#blobs = blobs;
  }

  token(): Token {
    const token = this.#tokens[this.#position++];
    if (token === undefined) throw badTree();
    return token;
  }

  /** Takes the next token if it is this tag. */
  take(tag: number): boolean {
    if (this.#tokens[this.#position] !== tag) return false;
    this.#position++;
    return true;
  }

  /** An integer from 0 up to, but not including, `bound`. */
  below(bound: number): number {
    const token = this.token();
    if (typeof token !== 'number' || token >>> 0 !== token || token >= bound) throw badTree();
    return token;
  }

  /** A number of things to come. Each takes a token, so a claim cannot exceed what is there. */
  count(): number {
    return this.below(this.#tokens.length - this.#position);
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
    const value = this.primitive();
    if (typeof value !== 'string') throw badTree();
    return value;
  }

  number(): number {
    const value = this.primitive();
    if (typeof value !== 'number') throw badTree();
    return value;
  }

  bytes(): Uint8Array {
    const blob = this.#blobs[this.#blobPosition++];
    if (!blob) throw badTree();
    return blob;
  }

  shape(): Shape {
    const index = this.below(this.#shapes.length + 1);
    if (index === this.#shapes.length) {
      const names: string[] = [];
      for (let left = this.count(); left > 0; left--) names.push(this.string());
      this.#shapes.push({ names, assignableOn: undefined });
    }
    return this.#shapes[index]!;
  }

  expectEnd(): void {
    if (this.#position !== this.#tokens.length || this.#blobPosition !== this.#blobs.length) throw badTree();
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

/** Gives `target` the values as own properties. No setter of a prototype is called, `__proto__` included. */
export function assignShape(
  target: object,
  prototype: object | null,
  shape: Shape,
  values: readonly unknown[],
): void {
  const { names } = shape;
  if (prototype !== null && shape.assignableOn !== prototype) {
    if (names.some((name) => name in prototype)) {
      return names.forEach((name, index) => putProperty(target, name, values[index]));
    }
    shape.assignableOn = prototype;
  }
  for (let index = 0; index < names.length; index++)
    (target as Record<string, unknown>)[names[index]!] = values[index];
}
