import { equalBytes } from '@noble/ciphers/utils.js';
import { isBytes } from '../base/bytes.js';
import { hasCode } from '../base/errors.js';
import { type Explained, type MaybePromise, isThenable } from '../base/sync-or-async.js';
import type { Engine } from '../crypto/engine.js';
import { type RecordKey, deriveRecordKey } from '../crypto/record-key.js';
import type { Suite, SuiteName } from '../crypto/suites.js';
import { type Key, type KeyProvider, checkKey, isConcealed, keyNotFound, providerError } from './key.js';

const MAX_KEYS_BY_ID = 64;

interface Derived {
  id: string;
  secret: Uint8Array;
  bySuite: Partial<Record<SuiteName, RecordKey>>;
}

/**
 * Derives from each key only once, for a serializer and all its `withKeys` copies. An entry is found only by
 * showing the key's bytes, so ids may collide, and a key that its provider no longer gives is of no use.
 */
class DerivedKeys {
  readonly #engine: Engine | undefined;
  /** An entry lives as long as the provider holds the secret: the provider's bound is this cache's too. */
  readonly #bySecret = new WeakMap<Uint8Array, Derived>();
  /** For providers that answer with a new copy of the bytes each time. */
  readonly #byId = new Map<string, Derived>();

  constructor(engine: Engine | undefined) {
    this.#engine = engine;
  }

  recordKey(key: Key | undefined, suite: Suite): RecordKey {
    const { id, secret } = key ?? ({} as Key);
    let derived = this.#bySecret.get(secret);
    if (derived?.id !== id) derived = isBytes(secret) ? this.#byId.get(id) : undefined;
    // The bytes are compared each time, so that a key replaced under its id stops working at once.
    if (!derived || !equalBytes(derived.secret, secret)) derived = this.#add(id, secret);
    return (derived.bySuite[suite.name] ??= deriveRecordKey(id, derived.secret, suite, this.#engine));
  }

  #add(id: string, secret: Uint8Array): Derived {
    checkKey({ id, secret }, "The key provider's key");
    const derived = { id, secret: new Uint8Array(secret), bySuite: {} };
    this.#bySecret.set(secret, derived);
    if (!isConcealed(secret)) {
      if (this.#byId.size >= MAX_KEYS_BY_ID) this.#byId.delete(this.#byId.keys().next().value!);
      this.#byId.set(id, derived);
    }
    return derived;
  }
}

function providerFailed(cause: unknown): never {
  // An erasure is an answer. Anything else leaves open whether the key exists.
  if (hasCode(cause, 'ERR_KEY_ERASED')) throw cause;
  throw providerError(cause);
}

/** Passes on to `next` what a provider's promise has to tell a Sync call. */
function explained<T>(answer: PromiseLike<unknown>, next: Promise<T>): Explained<T> {
  return Object.assign(next, { syncError: (answer as Explained<unknown>).syncError });
}

function whenAnswered<T, U>(answer: PromiseLike<T>, next: (value: T) => U): Promise<U> {
  return explained(answer, Promise.resolve(answer).then(next, providerFailed));
}

/** Puts a question to a provider. What it throws comes out as ERR_KEY_PROVIDER, but for ERR_KEY_ERASED. */
export function askProvider<T>(question: () => MaybePromise<T>): MaybePromise<T> {
  try {
    const answer = question();
    return isThenable(answer) ? whenAnswered(answer as Promise<T>, (value) => value) : answer;
  } catch (error) {
    providerFailed(error);
  }
}

/** Asks the provider on every call, and checks its answer. */
export class KeySource {
  readonly #provider: KeyProvider;
  readonly #derived: DerivedKeys;

  constructor(provider: KeyProvider, engine?: Engine, derived: DerivedKeys = new DerivedKeys(engine)) {
    this.#provider = provider;
    this.#derived = derived;
  }

  /** A source for another provider, which shares the engine and what has been derived. */
  withProvider(provider: KeyProvider): KeySource {
    return new KeySource(provider, undefined, this.#derived);
  }

  isStaged(id: string): boolean {
    return this.#provider.isStaged?.(id) ?? false;
  }

  current(suite: Suite): MaybePromise<RecordKey> {
    return this.#ask(undefined, suite);
  }

  /** The id of the key that writes. Unlike `current`, this never has the provider make one. */
  currentId(suite: Suite): MaybePromise<string | undefined> {
    if (this.#provider.currentId) return askProvider(() => this.#provider.currentId!());
    const key = this.current(suite);
    return isThenable(key)
      ? explained(
          key,
          key.then(({ id }) => id),
        )
      : key.id;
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
    return whenAnswered(answer, (key) => this.#derive(key, id, suite));
  }

  #derive(key: Key | undefined, wantedId: string | undefined, suite: Suite): RecordKey {
    if (!key && wantedId !== undefined) throw keyNotFound(wantedId);
    return this.#derived.recordKey(key, suite);
  }
}
