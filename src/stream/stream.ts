import { checkOptionNames } from '../base/option-checks.js';
import type { Context } from '../record/context.js';
import {
  type DeserializeOptions,
  SERIALIZE_OPTIONS,
  type SerializeOptions,
  checkSerializer,
} from '../serializer-options.js';
import type { Serializer } from '../serializer.js';
import {
  type Chunks,
  HEADER_LENGTH,
  frame,
  frameContexts,
  iterate,
  newHeader,
  readFrames,
} from './frames.js';

/**
 * Encrypts each value as a record of one stream, for exports and backups. It holds one value at a time.
 * Pass the result to `pipeline` or `ReadableStream.from`.
 */
export async function* serializeStream(
  serializer: Serializer,
  values: AsyncIterable<unknown> | Iterable<unknown> | ReadableStream<unknown>,
  options: SerializeOptions = {},
): AsyncGenerator<Uint8Array, void> {
  checkSerializer(serializer, 'serializeStream');
  checkOptionNames(options, SERIALIZE_OPTIONS, 'serializeStream');
  const header = newHeader();
  const nextContext = frameContexts(header, options.context);
  yield header;
  for await (const value of iterate(values)) {
    yield frame(await serializer.serialize(value, { ...options, context: nextContext(false) }), false);
  }
  yield frame(await serializer.serialize(null, { context: nextContext(true) }), true);
}

/**
 * Reads a stream's values in order. Each is authentic and in its place when you get it. Only a loop that
 * ends without an error has seen them all.
 */
export async function* deserializeStream<T = unknown>(
  serializer: Serializer,
  chunks: Chunks,
  options: Omit<DeserializeOptions<T>, 'into'> = {},
): AsyncGenerator<T, void> {
  checkSerializer(serializer, 'deserializeStream');
  checkOptionNames(options, ['context', 'type', 'schema'], 'deserializeStream');
  for await (const { record, context, isLast } of readFrames(chunks, options.context, serializer.limits)) {
    if (isLast) await serializer.deserialize(record, { context });
    else yield await serializer.deserialize(record, { ...options, context });
  }
}

/** Re-encrypts each record of a stream with the current key, as `rotate` does for one. */
export async function* rotateStream(
  serializer: Serializer,
  chunks: Chunks,
  options: { context?: Context } = {},
): AsyncGenerator<Uint8Array, void> {
  checkSerializer(serializer, 'rotateStream');
  checkOptionNames(options, ['context'], 'rotateStream');
  let isFirst = true;
  for await (const { record, context, isLast } of readFrames(chunks, options.context, serializer.limits)) {
    // The frames stay bound to the stream's header, which each context starts with.
    if (isFirst) yield context.slice(0, HEADER_LENGTH);
    isFirst = false;
    yield frame(await serializer.rotate(record, { context }), isLast);
  }
}
