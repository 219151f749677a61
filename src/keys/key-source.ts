import { equalBytes } from '@noble/ciphers/utils.js';
import { isBytes } from '../base/bytes.js';
import { SealpackError } from '../base/errors.js';
import { type MaybePromise, isThenable } from '../base/sync-or-async.js';
import { type RecordKey, deriveRecordKey } from '../crypto/record-key.js';
import type { Engine } from '../crypto/engine.js';
import type { Suite } from '../crypto/suites.js';
import { type Key, type KeyProvider, checkKey } from './key.js';

const MAX_CACHED_KEYS = 64;

interface Derived {
  secret: Uint8Array;
  bySuite: Map<Suite, RecordKey>;
}

function providerFailed(cause: unknown): never {
  throw new SealpackError('ERR_KEY_PROVIDER', 'The key provider failed. Its error is the cause.', { cause });
}

/** Asks the provider on every call, checks its answer, and derives from each key only once. */
export class KeySource {
  readonly #provider: KeyProvider;
  readonly #engine: Engine | undefined;
  readonly #derived = new Map<string, Derived>();

  constructor(provider: KeyProvider, engine?: Engine) {
    this.#provider = provider;
    this.#engine = engine;
  }

  /** A source for another provider, on the same engine. */
  withProvider(provider: KeyProvider): KeySource {
    return new KeySource(provider, this.#engine);
  }

  isStaged(id: string): boolean {
    return this.#provider.isStaged?.(id) ?? false;
  }

  current(suite: Suite): MaybePromise<RecordKey> {
    return this.#ask(undefined, suite);
  }

  byId(id: string, suite: Suite): MaybePromise<RecordKey> {
    return this.#ask(id, suite);
  }

  #ask(id: string | undefined, suite: Suite): MaybePromise<RecordKey> {
    let answer: ReturnType<KeyProvider['keyById']>;
    try {
      answer = id === undefined ? this.#provider.currentKey() : this.#provider.keyById(id);
    } catch (error) {
      providerFailed(error);
    }
    if (!isThenable(answer)) return this.#derive(answer, id, suite);
    return Promise.resolve(answer).then((key) => this.#derive(key, id, suite), providerFailed);
  }

  #derive(key: Key | undefined, wantedId: string | undefined, suite: Suite): RecordKey {
    if (!key && wantedId !== undefined) {
      const message = `The key provider has no key "${wantedId}". Add that key to read this record.`;
      throw new SealpackError('ERR_KEY_NOT_FOUND', message);
    }
    const { id, secret } = key ?? ({} as Key);
    let derived = this.#derived.get(id);
    // The bytes are compared each time, so that a key replaced under its id stops working at once.
    if (!derived || !isBytes(secret) || !equalBytes(derived.secret, secret)) {
      checkKey({ id, secret }, "The key provider's key");
      if (this.#derived.size >= MAX_CACHED_KEYS) this.#derived.delete(this.#derived.keys().next().value!);
      this.#derived.set(id, (derived = { secret: new Uint8Array(secret), bySuite: new Map() }));
    }
    let recordKey = derived.bySuite.get(suite);
    if (!recordKey)
      derived.bySuite.set(suite, (recordKey = deriveRecordKey(id, derived.secret, suite, this.#engine)));
    return recordKey;
  }
}
