// Trees ⇄ MessagePack. This is the only file that calls msgpackr.
import { Packr, RESET_BUFFER_MODE, REUSE_BUFFER_MODE, Unpackr } from 'msgpackr';
import { malformed } from '../errors.js';
import { type Limits, limitError } from '../limits.js';
import type { Token, Tree, Trees } from '../trees.js';
import { Cursor, arrayHeader, binaryHeader } from './framing.js';

// msgpackr sees flat arrays of scalars only, so extensions that other modules register never apply.
const packr = new Packr({ useRecords: false });
const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: false, structuredClone: false });

/** In these modes msgpackr returns the buffer that it shares with the whole process, and where it wrote. */
function packInPlace(value: unknown): { buffer: Uint8Array; start: number; end: number } {
  const buffer = packr.pack(value, REUSE_BUFFER_MODE | RESET_BUFFER_MODE) as Buffer & {
    start: number;
    end: number;
  };
  return { buffer, start: buffer.start, end: buffer.end };
}

const wipe = Uint8Array.prototype.fill;

/** Bounds what decoding allocates before the values can be counted. */
function checkCounts(tokens: number, blobs: number, limits: Limits): void {
  if (tokens > 4 * limits.maxValues + 16 || blobs > limits.maxValues) throw limitError('maxValues', limits);
}

const NO_BLOBS = arrayHeader(0);

function withBlobs(tokens: Uint8Array, blobs: readonly Uint8Array[]): Uint8Array[] {
  if (blobs.length === 0) return [tokens, NO_BLOBS];
  const chunks = [tokens, arrayHeader(blobs.length)];
  for (const blob of blobs) chunks.push(binaryHeader(blob.length), blob);
  return chunks;
}

/**
 * Lends `use` the encoded class table with the clear tree, and the encoded secret tree.
 * The chunks are wiped afterwards, and `use` must not call msgpackr or user code.
 */
export function withEncodedTrees<T>(
  classTable: Token[],
  { clear, secret }: Trees,
  limits: Limits,
  use: (visible: Uint8Array[], plaintext: Uint8Array[]) => T,
): T {
  checkCounts(clear.tokens.length, clear.blobs.length, limits);
  checkCounts(secret.tokens.length, secret.blobs.length, limits);
  const before = packInPlace(null);
  let packed: typeof before | undefined;
  try {
    const { buffer, start, end } = (packed = packInPlace([classTable, clear.tokens, secret.tokens]));
    const bytes = new Uint8Array(buffer.buffer, buffer.byteOffset + start + 1, end - start - 1);
    const cursor = new Cursor(bytes);
    cursor.skipTokens();
    cursor.skipTokens();
    return use(
      withBlobs(bytes.subarray(0, cursor.position), clear.blobs),
      withBlobs(bytes.subarray(cursor.position), secret.blobs),
    );
  } finally {
    if (packed) wipe.call(packed.buffer, 0, packed.start, packed.end);
    // When msgpackr outgrows its buffer, the start of the data stays in the old one, which others may hold.
    if (packed?.buffer !== before.buffer) wipe.call(before.buffer, 0, before.start);
  }
}

/** Where a tree's two arrays stand, found without decoding them. */
export interface TreeSpan {
  start: number;
  tokensEnd: number;
  tokenCount: number;
  blobCount: number;
}

export function scanTree(cursor: Cursor): TreeSpan {
  const start = cursor.position;
  const tokenCount = cursor.skipTokens();
  const tokensEnd = cursor.position;
  const blobCount = cursor.arrayLength();
  for (let index = 0; index < blobCount; index++) cursor.skipBinary();
  return { start, tokensEnd, tokenCount, blobCount };
}

/** The result shares no memory with `bytes`. msgpackr adds a property to `bytes`, so pass a view of your own. */
export function decodeTree(bytes: Uint8Array, span: TreeSpan, limits: Limits): Tree {
  checkCounts(span.tokenCount, span.blobCount, limits);
  let tokens: Token[];
  try {
    tokens = unpackr.unpack(bytes, { start: span.start, end: span.tokensEnd });
  } catch {
    // msgpackr's errors quote the data.
    throw malformed('its values cannot be decoded');
  }
  const blobs: Uint8Array[] = [];
  if (span.blobCount > 0) {
    const cursor = new Cursor(bytes, span.tokensEnd);
    for (let left = cursor.arrayLength(); left > 0; left--) blobs.push(new Uint8Array(cursor.binary()));
  }
  return { tokens, blobs };
}
