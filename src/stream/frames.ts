// The layout of a stream: a header, then frames. Each frame's context ties it to its stream and its place.
import { isBytes, joinBytes, readUint32, writeUint32 } from '../base/bytes.js';
import { SealpackError, usageError } from '../base/errors.js';
import { type Limits, limitError } from '../base/limits.js';
import { checkMethods } from '../base/option-checks.js';
import { type Context, captureContext, contextBytes } from '../record/context.js';
import { hasMagic, unsupported } from '../record/envelope.js';

/** Bytes in pieces of any size: a Node stream, a Web stream, or any iterable. */
export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array> | ReadableStream<Uint8Array>;

export interface Frame {
  record: Uint8Array;
  context: Uint8Array;
  /** The last frame holds no value. It proves that the stream was not cut between records. */
  isLast: boolean;
}

const MAGIC = new TextEncoder().encode('sealpack-stream');
const VERSION = 1;
const ID_LENGTH = 24;
export const HEADER_LENGTH = MAGIC.length + 1 + ID_LENGTH;
const PREFIX_LENGTH = 5;

export function isStream(start: Uint8Array): boolean {
  return MAGIC.every((byte, index) => start[index] === byte);
}

export function newHeader(): Uint8Array {
  return joinBytes([MAGIC, Uint8Array.of(VERSION), crypto.getRandomValues(new Uint8Array(ID_LENGTH))]);
}

/** Returns the context of each frame in turn: header, position, last-frame mark, then the caller's context. */
export function frameContexts(
  header: Uint8Array,
  context: Context | undefined,
): (isLast: boolean) => Uint8Array {
  const template = joinBytes([header, new Uint8Array(9), contextBytes(captureContext(context))]);
  let position = 0;
  return (isLast) => {
    const bytes = template.slice();
    writeUint32(bytes, HEADER_LENGTH, Math.floor(position / 2 ** 32));
    writeUint32(bytes, HEADER_LENGTH + 4, position++);
    bytes[HEADER_LENGTH + 8] = Number(isLast);
    return bytes;
  };
}

export function frame(record: Uint8Array, isLast: boolean): Uint8Array {
  const prefix = Uint8Array.of(Number(isLast), 0, 0, 0, 0);
  writeUint32(prefix, 1, record.length);
  return joinBytes([prefix, record]);
}

/** Not every browser can iterate a ReadableStream. */
export async function* iterate<T>(
  source: AsyncIterable<T> | Iterable<T> | ReadableStream<T>,
): AsyncGenerator<T> {
  if (typeof source !== 'object' || source === null) throw usageError('Expected a stream or an iterable.');
  if (Symbol.asyncIterator in source || Symbol.iterator in source) return yield* source as AsyncIterable<T>;
  checkMethods(source, ['getReader'], 'Expected a stream or an iterable.');
  const reader = (source as ReadableStream<T>).getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    await reader.cancel();
  }
}

function broken(reason: string): SealpackError {
  return new SealpackError('ERR_MALFORMED', `This is not a whole sealpack stream: ${reason}.`);
}

class ChunkReader {
  readonly #chunks: AsyncGenerator<Uint8Array>;
  #rest: Uint8Array = new Uint8Array(0);

  constructor(chunks: Chunks) {
    this.#chunks = iterate(isBytes(chunks) ? [chunks] : chunks);
  }

  async hasMore(): Promise<boolean> {
    while (this.#rest.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) return false;
      if (!isBytes(next.value)) throw usageError('A sealpack stream is bytes. Read it without an encoding.');
      this.#rest = next.value;
    }
    return true;
  }

  async take(length: number): Promise<Uint8Array> {
    // Memory grows with the bytes that arrive, not with the length that is claimed.
    let bytes = new Uint8Array(Math.min(length, 1024 * 1024));
    for (let filled = 0; filled < length;) {
      if (this.#rest.length === 0 && !(await this.hasMore())) throw broken('it is cut short');
      if (filled === bytes.length)
        bytes = joinBytes([
          bytes,
          new Uint8Array(Math.min(length - filled, 3 * filled)),
        ]) as Uint8Array<ArrayBuffer>;
      const piece = this.#rest.subarray(0, bytes.length - filled);
      bytes.set(piece, filled);
      filled += piece.length;
      this.#rest = this.#rest.subarray(piece.length);
    }
    return bytes;
  }

  async close(): Promise<void> {
    await this.#chunks.return(undefined);
  }
}

/** Splits a stream into frames. The caller authenticates each with its context. */
export async function* readFrames(
  chunks: Chunks,
  context: Context | undefined,
  limits: Limits,
): AsyncGenerator<Frame> {
  const reader = new ChunkReader(chunks);
  try {
    const header = await reader.take(HEADER_LENGTH);
    if (!isStream(header)) throw broken('it does not start like one');
    if (header[MAGIC.length] !== VERSION) throw unsupported(`stream version ${header[MAGIC.length]}`);
    const nextContext = frameContexts(header, context);
    for (let isLast = false; !isLast;) {
      const prefix = await reader.take(PREFIX_LENGTH);
      if (prefix[0]! > 1) throw broken('a frame is damaged');
      isLast = prefix[0] === 1;
      const length = readUint32(prefix, 1);
      if (length > limits.maxBytes) throw limitError('maxBytes', limits);
      const record = await reader.take(length);
      if (!hasMagic(record)) throw broken('a frame holds no record');
      yield { record, context: nextContext(isLast), isLast };
    }
    if (await reader.hasMore()) throw broken('bytes follow its end');
  } finally {
    await reader.close();
  }
}
