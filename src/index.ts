export type { Class, ClassOptions, Fields, Services } from './classes/class-options.js';
export type { Engine } from './crypto/engine.js';
export type { SuiteName } from './crypto/suites.js';
export { type MemberDecorator, encrypted, field, serializable, transient } from './define/decorators.js';
export { defineClass } from './define/define-class.js';
export { type ValueOptions, defineValue } from './define/define-value.js';
export { type ErrorCode, SealpackError } from './base/errors.js';
export { type RecordDocument, toDocument } from './graph/views/document.js';
export { type RecordInfo, inspect } from './graph/views/inspect.js';
export { type RecordInput, isRecord, toText } from './graph/views/record-input.js';
export type { StandardSchema } from './graph/read/expectations.js';
export { redactForLogger } from './graph/views/redact-for-logger.js';
export { redact } from './graph/views/redact.js';
export {
  type Key,
  type KeyProvider,
  type KeyWrapper,
  type ListingKeyProvider,
  generateKey,
} from './keys/key.js';
export { Keyring, type KeyringKey } from './keys/keyring.js';
export { type RefreshOptions, refreshingKeys } from './keys/refreshing-keys.js';
export type { Limits } from './base/limits.js';
export type { Context } from './record/context.js';
export type { DeserializeOptions, SerializeOptions, SerializerOptions } from './serializer-options.js';
export { Serializer } from './serializer.js';
export type { Chunks } from './stream/frames.js';
export { deserializeStream, rotateStream, serializeStream } from './stream/stream.js';
