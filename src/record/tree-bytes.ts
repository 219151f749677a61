// Trees ⇄ MessagePack. This is the only file that calls msgpackr.
// Its default build has a `new Function`, which edge runtimes refuse to load.
import { Packr, RESET_BUFFER_MODE, REUSE_BUFFER_MODE, Unpackr } from 'msgpackr/index-no-eval';
import { malformed } from '../base/errors.js';
import { Cursor, arrayHeader, binaryHeader } from './framing.js';
import { PAGE_TOKENS, type Token, type TreeSource, type Trees } from './trees.js';

// msgpackr sees only scalars and arrays, so extensions that other modules register never apply.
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
  use: (visible: Uint8Array[], plaintext: Uint8Array[]) => T,
): T {
  const before = packInPlace(null);
  let packed: typeof before | undefined;
  try {
    const { buffer, start, end } = (packed = packInPlace([classTable, clear.pages, secret.pages]));
    const bytes = new Uint8Array(buffer.buffer, buffer.byteOffset + start + 1, end - start - 1);
    const cursor = new Cursor(bytes);
    cursor.skipTokens();
    scanPages(cursor);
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
