import { usageError } from './base/errors.js';
import type { Limits } from './base/limits.js';
import { checkDuration, checkFunction, checkMethods, checkOptionNames } from './base/option-checks.js';
import type { Class } from './classes/class-options.js';
import type { Engine } from './crypto/engine.js';
import { SUITES, type Suite, type SuiteName } from './crypto/suites.js';
import type { StandardSchema } from './graph/read/expectations.js';
import type { KeyProvider } from './keys/key.js';
import type { Context } from './record/context.js';
import { LATEST_TIME } from './record/envelope.js';

/** Options of `new Serializer`. */
export interface SerializerOptions {
  /** A `Keyring`, or any other provider. There is no default key. */
  keys: KeyProvider;
  /** Every class that may be written or read. Default none. */
  allow?: readonly Class[];
  /**
   * Refuses to write a class that needs a declaration for each field and lacks one, instead of warning and
   * guessing which fields are secret. Recommended. Default `false`.
   */
  strict?: boolean;
  /** The cipher for new records. Records in either one can be read. Default `'xchacha20-poly1305'`. */
  suite?: SuiteName;
  /** A faster implementation of the cipher: see `sealpack/sodium`. The records are the same. */
  engine?: Engine;
  limits?: Partial<Limits>;
  /** Passed to the `create`, `fromFields` and `afterRead` hooks. */
  services?: unknown;
  /** The clock for expiry, in milliseconds since 1970. Default `Date.now`. */
  now?: () => number;
}

/** Options of `serialize`. */
export interface SerializeOptions {
  /** What the record is for, such as `session:42`. It only opens with the same context. */
  context?: Context;
  /** Milliseconds from now until the record expires. */
  ttl?: number;
  /** The same as `ttl`, as a point in time. */
  expiresAt?: Date;
  /** Writes only the fields of this view, for each class that has it. */
  view?: string;
  /** Compresses the encrypted part. Unsafe if it holds both a secret and text that an attacker chooses. */
  compress?: boolean;
  /** Encrypts the clear fields too. */
  encrypt?: 'all';
}

/** Options of `deserialize`. */
export interface DeserializeOptions<T = unknown> {
  /** The context that the record was written with. */
  context?: Context;
  /** The class that the root must be an instance of. Subclasses pass. */
  type?: Class<T>;
  /** Validates the value. Its output is the result, unless `type` or `into` is given too. */
  schema?: StandardSchema<T>;
  /** An object to read the root's fields into. A failed read leaves it as it was. */
  into?: T & object;
}

export const SERIALIZE_OPTIONS = ['context', 'ttl', 'expiresAt', 'view', 'compress', 'encrypt'];
export const DESERIALIZE_OPTIONS = ['context', 'type', 'schema', 'into'];

/** Returns the suite that writes. */
export function checkSerializerOptions(options: SerializerOptions): Suite {
  checkOptionNames(
    options,
    ['keys', 'allow', 'strict', 'suite', 'engine', 'limits', 'services', 'now'],
    'Serializer',
  );
  checkKeyProvider(options.keys);
  if (options.strict !== undefined && typeof options.strict !== 'boolean')
    throw usageError('strict must be true or false.');
  if (options.engine !== undefined)
    checkMethods(
      options.engine,
      ['createAead'],
      'engine must be sodiumEngine(sodium), from "sealpack/sodium".',
    );
  checkFunction(options.now, 'now');
  const suite = SUITES.find(({ name }) => name === (options.suite ?? 'xchacha20-poly1305'));
  if (!suite) throw usageError(`suite must be ${SUITES.map(({ name }) => `'${name}'`).join(' or ')}.`);
  return suite;
}

export function checkKeyProvider(keys: unknown): void {
  checkMethods(keys, ['currentKey', 'keyById'], 'keys must be a key provider, such as Keyring.fromEnv().');
}

export function expiryOf({ ttl, expiresAt }: SerializeOptions, clock: { now(): number }): number | undefined {
  checkDuration(ttl, 'ttl');
  if (expiresAt === undefined)
    return ttl === undefined ? undefined : Math.min(Math.ceil(clock.now() + ttl), LATEST_TIME);
  if (ttl !== undefined || !Number.isFinite(expiresAt?.getTime?.()))
    throw usageError('Give either ttl, or a valid Date as expiresAt.');
  return expiresAt.getTime();
}

export function checkSerializer(serializer: unknown, owner: string): void {
  checkMethods(serializer, ['serialize', 'deserialize'], `${owner} needs a Serializer.`);
}
