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
  readonly pagesStart: number;
  readonly pageEnds: readonly number[];
  readonly tokenCount: number;
  readonly blobsStart: number;
  readonly blobCount: number;
}

export function scanTree(cursor: Cursor): TreeSpan {
  let left = cursor.arrayLength();
  const pagesStart = cursor.position;
  const pageEnds: number[] = [];
  let tokenCount = 0;
  while (left-- > 0) {
    const count = cursor.skipTokens();
    if (left > 0 ? count !== PAGE_TOKENS : count === 0 || count > PAGE_TOKENS)
      throw malformed('a page has the wrong length');
    tokenCount += count;
    pageEnds.push(cursor.position);
  }
  const blobCount = cursor.arrayLength();
  const blobsStart = cursor.position;
  for (left = blobCount; left > 0; left--) cursor.skipBinary();
  return { pagesStart, pageEnds, tokenCount, blobsStart, blobCount };
}

const NIL = Uint8Array.of(0xc0);

/** msgpackr holds on to its last input, and to the strings in it, until its next call. */
export function forgetDecoded(): void {
  unpackr.unpack(NIL);
}

/** Decodes a scanned tree. msgpackr adds a property to `bytes`, so pass a view of your own. */
export class TreeDecoder implements TreeSource {
  readonly tokenCount: number;
  readonly #bytes: Uint8Array;
  readonly #span: TreeSpan;
  #pagesRead = 0;
  #blobsRead = 0;
  #blobs: Cursor | undefined;

  constructor(bytes: Uint8Array, span: TreeSpan) {
    this.tokenCount = span.tokenCount;
    this.#bytes = bytes;
    this.#span = span;
  }

  nextPage(): Token[] | undefined {
    const { pagesStart, pageEnds } = this.#span;
    if (this.#pagesRead === pageEnds.length) return undefined;
    const start = this.#pagesRead === 0 ? pagesStart : pageEnds[this.#pagesRead - 1];
    try {
      return unpackr.unpack(this.#bytes, { start, end: pageEnds[this.#pagesRead++] });
    } catch {
      // msgpackr's errors quote the data.
      throw malformed('its values cannot be decoded');
    }
  }

  nextBlob(): Uint8Array | undefined {
    if (this.#blobsRead++ >= this.#span.blobCount) return undefined;
    this.#blobs ??= new Cursor(this.#bytes, this.#span.blobsStart);
    return new Uint8Array(this.#blobs.binary());
  }
}
