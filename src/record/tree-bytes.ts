// Trees ⇄ MessagePack. This is the only file that calls msgpackr.
// Node gets its native string decoder. Bundles and other runtimes get its build without `new Function`.
import { Packr, RESET_BUFFER_MODE, REUSE_BUFFER_MODE, Unpackr } from '#msgpackr';
import { malformed } from '../base/errors.js';
import { Cursor, arrayHeader, binaryHeader } from './framing.js';
import { PAGE_TOKENS, type Token, type Tree, type TreeSource, type Trees } from './trees.js';

// msgpackr sees only scalars and arrays, so extensions that other modules register never apply.
const packr = new Packr({ useRecords: false });
const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: false, structuredClone: false });

/** msgpackr's buffer, which it shares with the whole process, and where it last wrote. */
type PackBuffer = Uint8Array & { start: number; end: number };

function packInPlace(value: unknown): PackBuffer {
  return packr.pack(value, REUSE_BUFFER_MODE | RESET_BUFFER_MODE) as unknown as PackBuffer;
}

// Buffer's own `fill` is slower.
const { fill } = Uint8Array.prototype;

/** Encodes a value in msgpackr's buffer. Until `wipe`, neither msgpackr nor user code may be called. */
function pack(value: unknown): PackBuffer {
  const before = packInPlace(null);
  const { start } = before;
  let packed: PackBuffer | undefined;
  try {
    return (packed = packInPlace(value));
  } finally {
    // When msgpackr outgrows its buffer, the start of the data stays in the old one, which others may hold.
    if (packed !== before) fill.call(before, 0, start);
  }
}

function wipe(packed: PackBuffer): void {
  fill.call(packed, 0, packed.start, packed.end);
}

/** One of a tree's `encodedPages`, in memory of its own. */
export function encodePage(page: Token[]): Uint8Array {
  const packed = pack(page);
  try {
    return new Uint8Array(packed.subarray(packed.start, packed.end));
  } finally {
    wipe(packed);
  }
}

const NO_BLOBS: readonly never[] = [];

/** `encoded` ends with an empty array, in whose place the blobs go without passing through msgpackr. */
function withBlobs(encoded: Uint8Array, blobs: readonly Uint8Array[]): Uint8Array[] {
  if (blobs.length === 0) return [encoded];
  const chunks = [encoded.subarray(0, -1), arrayHeader(blobs.length)];
  for (const blob of blobs) chunks.push(binaryHeader(blob.length), blob);
  return chunks;
}

/** `encoded` starts with the array of the tree's `pages`. */
function secretChunks(encoded: Uint8Array, { encodedPages, blobs }: Tree): Uint8Array[] {
  if (!encodedPages) return withBlobs(encoded, blobs);
  const cursor = new Cursor(encoded);
  const header = arrayHeader(encodedPages.length + cursor.arrayLength());
  return [header, ...encodedPages, ...withBlobs(encoded.subarray(cursor.position), blobs)];
}

/**
 * Lends `use` the encoded class table with the clear tree, and the encoded secret tree.
 * The chunks are wiped afterwards, and `use` must not call msgpackr or user code.
 */
export function withEncodedTrees<T>(
  classTable: Token[],
  { clear, secret }: Trees,
  use: (visible: Uint8Array[], plaintext: Uint8Array[]) => T,
): T {
  const packed = pack([classTable, clear.pages, NO_BLOBS, secret.pages, NO_BLOBS]);
  try {
    const { buffer, byteOffset, start, end } = packed;
    const cursor = new Cursor(packed, start + 1, end);
    cursor.skipTokens();
    for (let left = cursor.arrayLength(); left > 0; left--) cursor.skipTokens();
    cursor.skipTokens();
    const visible = new Uint8Array(buffer, byteOffset + start + 1, cursor.position - start - 1);
    const plaintext = new Uint8Array(buffer, byteOffset + cursor.position, end - cursor.position);
    return use(withBlobs(visible, clear.blobs), secretChunks(plaintext, secret));
  } finally {
    wipe(packed);
    secret.encodedPages?.forEach((page) => page.fill(0));
  }
}

/** Where a tree's parts stand, found without decoding them. */
export interface TreeSpan {
  /** Where each page starts, then where the last one ends and the blobs begin. */
  bounds: number[];
  tokenCount: number;
}

function scanPages(cursor: Cursor): TreeSpan {
  let left = cursor.arrayLength();
  const span = { bounds: [cursor.position], tokenCount: 0 };
  while (left-- > 0) {
    const count = cursor.skipTokens();
    if (left > 0 ? count !== PAGE_TOKENS : count === 0 || count > PAGE_TOKENS)
      throw malformed('a page has the wrong length');
    span.tokenCount += count;
    span.bounds.push(cursor.position);
  }
  return span;
}

export function scanTree(cursor: Cursor): TreeSpan {
  const span = scanPages(cursor);
  for (let left = cursor.arrayLength(); left > 0; left--) cursor.skipBinary();
  return span;
}

const NIL = Uint8Array.of(0xc0);

/** msgpackr holds on to its last input, and to the strings in it, until its next call. */
export function forgetDecoded(): void {
  unpackr.unpack(NIL);
}

/** Decodes a scanned tree. msgpackr adds a property to `bytes`, so pass a view of your own. */
export class TreeDecoder implements TreeSource {
  readonly tokenCount: number;
  readonly #bounds: number[];
  readonly #blobs: Cursor;
  #blobsLeft: number;
  #page = 0;

  constructor(bytes: Uint8Array, { bounds, tokenCount }: TreeSpan) {
    this.tokenCount = tokenCount;
    this.#bounds = bounds;
    this.#blobs = new Cursor(bytes, bounds[bounds.length - 1]);
    this.#blobsLeft = this.#blobs.arrayLength();
  }

  nextPage(): Token[] | undefined {
    if (this.#page + 1 === this.#bounds.length) return undefined;
    try {
      return unpackr.unpack(this.#blobs.bytes, {
        start: this.#bounds[this.#page],
        end: this.#bounds[++this.#page],
      });
    } catch {
      // msgpackr's errors quote the data.
      throw malformed('its values cannot be decoded');
    }
  }

  nextBlob(): Uint8Array | undefined {
    return this.#blobsLeft-- > 0 ? new Uint8Array(this.#blobs.binary()) : undefined;
  }
}
