import { PAGE_TOKENS, type Token, type Tree } from '../../record/trees.js';
import { sameNames } from '../properties.js';
import { Tag, isTag } from '../tags.js';

// Bounds the search when many different shapes end in the same name.
const MAX_CANDIDATES = 32;

/** Appends tokens to one tree. Each tree has its own shapes, so a secret's property names stay in its tree. */
export class TreeWriter implements Tree {
  readonly pages: Token[][] = [];
  blobs: Uint8Array[] = [];
  objectCount = 0;
  /** The encoded tree is at least this long. */
  leastBytes = 0;
  #page: Token[] | undefined;
  #shapeCount = 0;
  #shapesByLastName: Map<string | undefined, { names: readonly string[]; index: number }[]> | undefined;

  put(token: Token): void {
    if (this.#page && this.#page.length < PAGE_TOKENS) this.#page.push(token);
    else this.pages.push((this.#page = [token]));
  }

  primitive(value: unknown): void {
    if (typeof value === 'string') {
      this.#string(value);
    } else if (typeof value === 'number') {
      if (isTag(value)) this.put(Tag.literal);
      this.put(Object.is(value, -0) ? Tag.negativeZero : value);
    } else if (typeof value === 'bigint') {
      // Hex converts in linear time.
      this.put(Tag.bigint);
      this.#string(value.toString(16));
    } else {
      this.put(value === undefined ? Tag.undefined : (value as boolean | null));
    }
  }

  #string(text: string): void {
    // UTF-8 cannot hold a lone surrogate, and some decoders drop a leading byte-order mark.
    if (text.isWellFormed() && text.charCodeAt(0) !== 0xfeff) {
      this.leastBytes += text.length;
      this.put(text);
      return;
    }
    const units = new Uint8Array(2 * text.length);
    const view = new DataView(units.buffer);
    for (let index = 0; index < text.length; index++) view.setUint16(2 * index, text.charCodeAt(index), true);
    this.put(Tag.utf16);
    this.blob(units);
  }

  blob(bytes: Uint8Array): void {
    this.leastBytes += bytes.length;
    this.blobs.push(bytes);
  }

  /** The number of a list of names, followed by the names the first time. */
  shape(names: readonly string[]): void {
    const shapes = (this.#shapesByLastName ??= new Map());
    const lastName = names[names.length - 1];
    let candidates = shapes.get(lastName);
    if (!candidates) shapes.set(lastName, (candidates = []));
    for (const candidate of candidates) {
      if (sameNames(candidate.names, names)) return this.put(candidate.index);
    }
    const index = this.#shapeCount++;
    if (candidates.length < MAX_CANDIDATES) candidates.push({ names, index });
    this.put(index);
    this.put(names.length);
    for (const name of names) this.#string(name);
  }
}
