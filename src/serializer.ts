import { SealpackError, usageError } from './base/errors.js';
import { type Limits, resolveLimits } from './base/limits.js';
import { checkOptionNames } from './base/option-checks.js';
import { type Steps, isThenable, runAsync, runSync } from './base/sync-or-async.js';
import { Allowlist } from './classes/allowlist.js';
import type { RecordKey } from './crypto/record-key.js';
import type { Suite } from './crypto/suites.js';
import { checkExpectations, checkType, validate } from './graph/read/expectations.js';
import { restore } from './graph/read/restore.js';
import { Target } from './graph/read/target.js';
import { checkClaimedFields, claimedFields } from './graph/views/document-check.js';
import { type PlainView, plainView } from './graph/views/plain-view.js';
import { type RecordInput, recordBytes } from './graph/views/record-input.js';
import { capture } from './graph/write/capture.js';
import { copyBlobs } from './graph/write/tree-writer.js';
import type { WriteSettings } from './graph/write/walk.js';
import { KeySource } from './keys/key-source.js';
import type { KeyProvider } from './keys/key.js';
import { type Context, captureContext } from './record/context.js';
import { classTable, parseEnvelope } from './record/envelope.js';
import { Sealer } from './record/sealer.js';
import type { Tree } from './record/trees.js';
import { Workspace } from './record/workspace.js';
import {
  DESERIALIZE_OPTIONS,
  type DeserializeOptions,
  SERIALIZE_OPTIONS,
  type SerializeOptions,
  type SerializerOptions,
  checkKeyProvider,
  checkSerializerOptions,
  expiryOf,
} from './serializer-options.js';

/** What `withKeys` hands to the constructor. */
class OtherKeys {
  constructor(
    readonly original: Serializer,
    readonly keys: KeyProvider,
  ) {}
}

/** Turns values into encrypted records, and back. Make one and share it. */
export class Serializer {
  /** The limits in force, defaults included. */
  readonly limits: Readonly<Limits>;
  readonly #suite: Suite;
  readonly #keys: KeySource;
  readonly #settings: WriteSettings;
  readonly #services: unknown;
  readonly #sealer: Sealer;
  readonly #workspace: Workspace;
  readonly #clock: () => number;

  constructor(options: SerializerOptions) {
    if (options instanceof OtherKeys) {
      const { original, keys } = options;
      this.limits = original.limits;
      this.#suite = original.#suite;
      this.#keys = original.#keys.withProvider(keys);
      this.#settings = original.#settings;
      this.#services = original.#services;
      this.#sealer = original.#sealer;
      this.#workspace = original.#workspace;
      this.#clock = original.#clock;
      return;
    }
    this.#suite = checkSerializerOptions(options);
    this.limits = Object.freeze(resolveLimits(options.limits));
    this.#keys = new KeySource(options.keys, options.engine);
    const allowlist = new Allowlist(options.allow ?? []);
    this.#settings = { allowlist, limits: this.limits, strict: options.strict ?? false };
    this.#services = options.services;
    this.#sealer = new Sealer(this.limits);
    this.#workspace = new Workspace();
    this.#clock = options.now ?? ((): number => Date.now());
  }

  /** The same classes and settings under other keys, such as a tenant's. It is cheap enough for each request. */
  withKeys(keys: KeyProvider): Serializer {
    checkKeyProvider(keys);
    return new Serializer(new OtherKeys(this, keys));
  }

  // Each call is written once, as steps. `yield` is where the async form may wait and the Sync form may not.

  *#write(value: unknown, options: SerializeOptions): Steps<Uint8Array> {
    checkOptionNames(options, SERIALIZE_OPTIONS, 'serialize');
    const { compress: compressed = false } = options;
    if (typeof compressed !== 'boolean') throw usageError('compress must be true or false.');
    const sealing = {
      context: captureContext(options.context),
      expiresAt: expiryOf(options, this),
      compressed,
    };

    const trees = capture(value, this.#settings, options);
    let key = this.#keys.current(this.#suite);
    if (isThenable(key)) {
      [trees.clear, trees.secret].forEach(copyBlobs);
      key = (yield key) as RecordKey;
    }
    return this.#sealer.seal(trees.classes, trees, key, sealing);
  }

  *#read(record: RecordInput, options: DeserializeOptions): Steps<unknown> {
    checkOptionNames(options, DESERIALIZE_OPTIONS, 'deserialize');
    const { type, schema, into } = options;
    checkExpectations(type, schema);
    const context = captureContext(options.context);
    const target = into === undefined ? undefined : new Target(into);
    const claimed = claimedFields(record);

    const bytes = this.#workspace.copy(recordBytes(record, this.limits)); // size limit
    try {
      const envelope = parseEnvelope(bytes); // header
      const { classes, keyId, suite, expiresAt } = envelope;
      const plans = this.#settings.allowlist.admit(classes); // allowlist and class versions
      let key = this.#keys.byId(keyId, suite); // key provider
      if (isThenable(key)) key = (yield key) as RecordKey;
      this.#sealer.open(envelope, key, context); // commitment, tag
      if (claimed) checkClaimedFields(claimed, envelope, this.limits);
      if (expiresAt !== undefined && this.now() >= expiresAt) throw expired(expiresAt);
      const restoring = { classes, plans, limits: this.limits, services: this.#services, target };
      const value = restore((use) => this.#sealer.decode(envelope, use), restoring); // parse, build, hooks
      if (type) checkType(value, type);
      if (!schema) return value;
      const output = (yield validate(value, schema)) as { value: unknown };
      return type || target ? value : output.value;
    } catch (error) {
      target?.rollBack();
      throw error;
    } finally {
      this.#workspace.wipe(bytes);
    }
  }

  *#rotate(record: RecordInput, options: { context?: Context }): Steps<Uint8Array> {
    checkOptionNames(options, ['context'], 'rotate');
    const context = captureContext(options.context);
    const claimed = claimedFields(record);

    const bytes = this.#workspace.copy(recordBytes(record, this.limits));
    try {
      const envelope = parseEnvelope(bytes);
      const { keyId, suite } = envelope;
      this.#sealer.open(envelope, (yield this.#keys.byId(keyId, suite)) as RecordKey, context);
      if (claimed) checkClaimedFields(claimed, envelope, this.limits);
      const key = (yield this.#keys.current(this.#suite)) as RecordKey;
      return this.#sealer.reseal(envelope, key, context);
    } finally {
      this.#workspace.wipe(bytes);
    }
  }

  *#readPlain(
    record: RecordInput,
    options: { context?: Context },
  ): Steps<PlainView & { expiresAt?: number }> {
    const context = captureContext(options.context);
    const claimed = claimedFields(record);

    const bytes = this.#workspace.copy(recordBytes(record, this.limits));
    try {
      const envelope = parseEnvelope(bytes);
      const { classes, keyId, suite, expiresAt } = envelope;
      this.#sealer.open(envelope, (yield this.#keys.byId(keyId, suite)) as RecordKey, context);
      if (claimed) checkClaimedFields(claimed, envelope, this.limits);
      return {
        ...this.#sealer.decode(envelope, (trees) => plainView(trees, classes, this.limits)),
        expiresAt,
      };
    } finally {
      this.#workspace.wipe(bytes);
    }
  }

  *#isBehind(record: RecordInput): Steps<boolean> {
    const { keyId, suite } = parseEnvelope(recordBytes(record, this.limits));
    const currentId = yield this.#keys.currentId(this.#suite);
    return keyId !== currentId || suite !== this.#suite;
  }

  /** Encrypts a value with the current key. The value is captured before this returns its promise. */
  serialize(value: unknown, options: SerializeOptions = {}): Promise<Uint8Array> {
    return runAsync(this.#write(value, options));
  }

  /** `serialize`, for a provider that answers without a promise. */
  serializeSync(value: unknown, options: SerializeOptions = {}): Uint8Array {
    return runSync(this.#write(value, options));
  }

  /** Opens a record, given as bytes, text or a document. */
  deserialize<T = unknown>(record: RecordInput, options: DeserializeOptions<T> = {}): Promise<T> {
    return runAsync(this.#read(record, options as DeserializeOptions)) as Promise<T>;
  }

  /** `deserialize`, for a provider that answers without a promise. */
  deserializeSync<T = unknown>(record: RecordInput, options: DeserializeOptions<T> = {}): T {
    return runSync(this.#read(record, options as DeserializeOptions)) as T;
  }

  /** True if the record's header names another key or suite than the current one. */
  needsRotation(record: RecordInput): Promise<boolean> {
    return runAsync(this.#isBehind(record));
  }

  /** `needsRotation`, for a provider that answers without a promise. */
  needsRotationSync(record: RecordInput): boolean {
    return runSync(this.#isBehind(record));
  }

  /**
   * Authenticates a record, and re-encrypts it with the current key and suite. It needs no classes, builds
   * nothing, and keeps the expiry.
   */
  rotate(record: RecordInput, options: { context?: Context } = {}): Promise<Uint8Array> {
    return runAsync(this.#rotate(record, options));
  }

  /** `rotate`, for a provider that answers without a promise. */
  rotateSync(record: RecordInput, options: { context?: Context } = {}): Uint8Array {
    return runSync(this.#rotate(record, options));
  }

  /** @internal What `serialize` would encode, for telling whether a value has changed. */
  snapshot(value: unknown): Tree {
    const { classes, secret } = capture(value, this.#settings, { encrypt: 'all' }, true);
    copyBlobs(secret);
    // The tokens only number the classes.
    return { pages: [classTable(classes), ...secret.pages], blobs: secret.blobs };
  }

  /**
   * @internal A record's content as plain data, for the command line. It checks the tag, needs no classes and
   * runs no class code. The expiry is the caller's to judge.
   */
  readPlain(
    record: RecordInput,
    options: { context?: Context } = {},
  ): Promise<PlainView & { expiresAt?: number }> {
    return runAsync(this.#readPlain(record, options));
  }

  /** @internal True if the provider holds this key as one that will write later. */
  isStaged(keyId: string): boolean {
    return this.#keys.isStaged(keyId);
  }

  /** The time on the clock that expiry goes by. */
  now(): number {
    const time = this.#clock();
    // Against NaN, nothing would ever expire.
    if (!Number.isFinite(time)) throw usageError('now must return a number of milliseconds.');
    return time;
  }
}

function expired(expiresAt: number): SealpackError {
  return new SealpackError('ERR_EXPIRED', `The record expired at ${new Date(expiresAt).toISOString()}.`);
}
