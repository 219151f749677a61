import { SealpackError } from '../base/errors.js';
import { checkMethods, checkOptionNames } from '../base/option-checks.js';
import { type Key, type KeyProvider, type KeyWrapper, checkKey, concealedKey, invalidKey } from './key.js';
import {
  type KeyringEntry,
  LEAST_WRAPPED_LENGTH,
  UNQUOTED_HINT,
  checkEntries,
  decodeText,
  noActiveKey,
  parseEntries,
  writingEntry,
} from './keyring-text.js';

/** A key in a keyring. Until `activeFrom` it is staged, and only decrypts. */
export interface KeyringKey extends Key {
  activeFrom?: Date;
}

/** Only `fromEnv` has this, so nothing else can make a keyring without keys. */
const NO_KEYS: readonly KeyringKey[] = [];

/** A fixed list of keys. The first that is active is the current key, and all of them decrypt. */
export class Keyring implements KeyProvider {
  readonly #entries: { id: string; place: string; key: Key; activeFrom: Date | undefined }[];
  readonly #byId: Map<string, Key>;
  /** Why there are no keys. Every use throws it. */
  #unset: SealpackError | undefined;

  constructor(keys: readonly KeyringKey[]) {
    if (!Array.isArray(keys))
      throw invalidKey('Keyring', 'expected an array of keys. For text, use Keyring.parse');
    this.#entries = keys.map((key: KeyringKey, index) => {
      const place = `Keyring entry ${index + 1}`;
      const activeFrom = key?.activeFrom;
      checkKey(key, place);
      checkOptionNames(key, ['id', 'secret', 'activeFrom'], place);
      if (activeFrom !== undefined && !Number.isFinite(activeFrom?.getTime?.())) {
        throw invalidKey(place, 'activeFrom must be a valid Date');
      }
      return {
        id: key.id,
        place,
        key: concealedKey(key.id, key.secret),
        activeFrom: activeFrom && new Date(activeFrom),
      };
    });
    if (keys !== NO_KEYS) checkEntries(this.#entries);
    this.#byId = new Map(this.#entries.map(({ id, key }) => [id, key]));
  }

  /** Reads entries of the form `id:key` or `id:key@2027-01-01T00:00:00Z`, separated by line ends or commas. */
  static parse(textOrBytes: string | Uint8Array): Keyring {
    const entries = parseEntries(decodeText(textOrBytes));
    for (const { bytes, place } of entries) {
      if (bytes.length >= LEAST_WRAPPED_LENGTH) {
        throw invalidKey(
          place,
          `the key has ${bytes.length} bytes, not 32. If it is wrapped, give its wrapper`,
        );
      }
    }
    return fromEntries(entries);
  }

  /**
   * Reads the keyring in an environment variable. If that is not set it throws, but during `next build`, which
   * imports every route without secrets, the error waits for the first use of a key.
   */
  static fromEnv(name = 'SEALPACK_KEYS'): Keyring {
    const { env } = globalThis.process ?? {};
    if (env?.[name] || env?.NEXT_PHASE !== 'phase-production-build')
      return Keyring.parse(keyringVariable(name));
    const keyless = new Keyring(NO_KEYS);
    keyless.#unset = unsetError(name);
    return keyless;
  }

  /** Reads a keyring whose keys are wrapped. Each key is unwrapped once, here. */
  static async unwrap(textOrBytes: string | Uint8Array, wrapper: KeyWrapper): Promise<Keyring> {
    checkMethods(wrapper, ['unwrap'], 'Keyring.unwrap needs a wrapper from "sealpack/wrappers".');
    const entries = parseEntries(decodeText(textOrBytes));
    for (const entry of entries) {
      try {
        entry.bytes = new Uint8Array(await wrapper.unwrap(entry.id, entry.bytes));
      } catch (cause) {
        if (cause instanceof SealpackError)
          throw new SealpackError(cause.code, `${entry.place}: ${cause.message}`, { cause });
        throw new SealpackError(
          'ERR_KEY_PROVIDER',
          `${entry.place}: the wrapper failed. Its error is the cause.`,
          { cause },
        );
      }
    }
    return fromEntries(entries);
  }

  /** The key that encrypts now. */
  currentKey(): Key {
    if (this.#unset) throw this.#unset;
    const entry = writingEntry(this.#entries);
    if (!entry) throw noActiveKey();
    return entry.key;
  }

  /** Any key of the ring, active or not. */
  keyById(id: string): Key | undefined {
    if (this.#unset) throw this.#unset;
    return this.#byId.get(id);
  }

  /** True if the key's `activeFrom` has not come yet. */
  isStaged(id: string): boolean {
    const activeFrom = this.#entries.find((entry) => entry.id === id)?.activeFrom;
    return activeFrom !== undefined && activeFrom.getTime() > Date.now();
  }

  /** The ids, in order. */
  get ids(): string[] {
    return [...this.#byId.keys()];
  }

  /** Shows the ids only. */
  toJSON(): { ids: string[] } {
    return { ids: this.ids };
  }

  /** Shows the ids only. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Keyring [ ${this.ids.join(', ')} ]`;
  }
}

function unsetError(name: string): SealpackError {
  // The argument is quoted only if it cannot be a keyring that was passed by mistake.
  const place = /^[A-Z_][A-Z\d_]{0,39}$/.test(name) ? name : 'The environment variable';
  const fix = 'Make a key with "npx sealpack keygen", and set the variable to its output';
  return invalidKey(
    place,
    globalThis.process?.env[name] === ''
      ? `it is empty. ${fix}. ${UNQUOTED_HINT}`
      : `it is not set. ${fix}. If a build runs this without secrets, use refreshingKeys(() => Keyring.fromEnv())`,
  );
}

/** The text of the keyring in an environment variable. */
export function keyringVariable(name = 'SEALPACK_KEYS'): string {
  const text = globalThis.process?.env[name];
  if (!text) throw unsetError(name);
  return text;
}

function fromEntries(entries: readonly KeyringEntry[]): Keyring {
  try {
    // Checked here too, so that the error names the line.
    for (const { id, bytes, place } of entries) checkKey({ id, secret: bytes }, place);
    return new Keyring(entries.map(({ id, bytes, activeFrom }) => ({ id, secret: bytes, activeFrom })));
  } finally {
    for (const { bytes } of entries) bytes.fill(0);
  }
}
