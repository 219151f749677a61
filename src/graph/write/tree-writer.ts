import { type Limits, limitError } from '../../base/limits.js';
import { encodePage } from '../../record/tree-bytes.js';
import { PAGE_TOKENS, type Token, type Tree } from '../../record/trees.js';
import { sameNames } from '../properties.js';
import { Tag, isTag } from '../tags.js';

// Up to this many shapes are compared one by one. Past it, they are found by their last name.
const FEW_SHAPES = 8;
// Bounds the search when many different shapes end in the same name.
const MAX_CANDIDATES = 32;
const MAX_EARLY_PAGE_BYTES = 256 * 1024;

// An array that began with a number would change its representation at the first string.
const newPage = (): Token[] => [null];

/** Appends tokens to one tree. Each tree has its own shapes, so a secret's property names stay in its tree. */
export class TreeWriter implements Tree {
  pages: Token[][];
  encodedPages: Uint8Array[] | undefined;
  blobs: Uint8Array[] = [];
  /** Encodes each page as it fills, so that the collector need not carry a large value's tokens along. */
  encodesEarly = false;
  /** Each list of names, by its number. */
  readonly shapes: (readonly string[])[] = [];
  readonly #limits: Limits;
  #page = newPage();
  #filled = 0;
  #shapesByLastName: Map<string | undefined, number[]> | undefined;
  /** Stops a write early on data that is far too large. The record's exact size is checked later. */
  readonly #maxBytes: number;
  #bytesSpent = 0;

  constructor(limits: Limits, maxBytes = limits.maxBytes) {
    this.pages = [this.#page];
    this.#limits = limits;
    this.#maxBytes = maxBytes;
  }

  put(token: Token): void {
    if (this.#filled === PAGE_TOKENS) this.#turnPage();
    this.#page[this.#filled++] = token;
  }

  #turnPage(): void {
    this.#filled = 0;
    this.#spend(PAGE_TOKENS);
    // Long texts are few tokens, and would only be copied once more.
    this.encodesEarly &&= this.#bytesSpent < MAX_EARLY_PAGE_BYTES * (1 + (this.encodedPages?.length ?? 0));
    // The array of an encoded page is filled again.
    if (this.encodesEarly) (this.encodedPages ??= []).push(encodePage(this.#page));
    else this.pages.push((this.#page = newPage()));
  }

  /** Call it after the last token. An empty tree has no page, and a page that was filled again may be too long. */
  end(): void {
    if (this.#filled === 0) this.pages = [];
    else if (this.#page.length > this.#filled) this.#page.length = this.#filled;
  }

  #spend(bytes: number): void {
    this.#bytesSpent += bytes;
    if (this.#bytesSpent > this.#maxBytes) throw limitError('maxBytes', this.#limits);
  }

  primitive(value: unknown): void {
    if (typeof value === 'string') {
      this.string(value);
    } else if (typeof value === 'number') {
      this.number(value);
    } else if (typeof value === 'bigint') {
      // Hex converts in linear time.
      this.put(Tag.bigint);
      this.string(value.toString(16));
    } else {
      this.put(value === undefined ? Tag.undefined : (value as boolean | null));
    }
  }

  number(value: number): void {
    if (value > 0) return this.put(value);
    if (isTag(value)) this.put(Tag.literal);
    this.put(Object.is(value, -0) ? Tag.negativeZero : value);
  }

  string(text: string): void {
    this.#spend(text.length);
    // UTF-8 cannot hold a lone surrogate, and some decoders drop a leading byte-order mark.
    if (text.isWellFormed() && !(text.length > 0 && text.charCodeAt(0) === 0xfeff)) this.put(text);
    else this.#utf16(text);
  }

  #utf16(text: string): void {
    this.#spend(text.length);
    const units = new Uint8Array(2 * text.length);
    const view = new DataView(units.buffer);
    for (let index = 0; index < text.length; index++) view.setUint16(2 * index, text.charCodeAt(index), true);
    this.put(Tag.utf16);
    this.blobs.push(units);
  }

  blob(bytes: Uint8Array): void {
    this.#spend(bytes.length);
    this.blobs.push(bytes);
  }

  /** The number of a list of names, followed by the names the first time. */
  shape(names: readonly string[]): void {
    const known = this.shapes.length;
    const number = this.#shapeNumber(names);
    this.put(number);
    if (number < known) return;
    this.put(names.length);
    for (let slot = 0; slot < names.length; slot++) this.string(names[slot]!);
  }

  #shapeNumber(names: readonly string[]): number {
    const { shapes } = this;
    const few = Math.min(shapes.length, FEW_SHAPES);
    for (let number = 0; number < few; number++) if (sameNames(shapes[number]!, names)) return number;
    if (few < FEW_SHAPES) return shapes.push(names) - 1;

    const byLastName = (this.#shapesByLastName ??= new Map());
    const lastName = names.at(-1);
    let candidates: number[] | undefined = byLastName.get(lastName);
    if (!candidates) byLastName.set(lastName, (candidates = []));
    for (const number of candidates) if (sameNames(shapes[number]!, names)) return number;
    if (candidates.length < MAX_CANDIDATES) candidates.push(shapes.length);
    return shapes.push(names) - 1;
  }
}

/** Blobs are views of the caller's memory until this copies them. Call it before waiting. */
export function copyBlobs(tree: Tree): void {
  tree.blobs = tree.blobs.map((blob) => new Uint8Array(blob));
}
