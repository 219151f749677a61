// Which implementation of a suite runs: noble, OpenSSL, or one that the caller passed in.
import { totalLength } from '../base/bytes.js';
import { warnOnce } from '../base/reporting.js';
import type { Aead } from './aead.js';
import { passesSelfTest } from './self-test.js';
import type { Suite, SuiteName } from './suites.js';

/** Another implementation of a cipher suite, such as `sodiumEngine`. It writes the same bytes as the default. */
export interface Engine {
  /** The suite that it implements. The other suite keeps its default engines. */
  readonly suite: SuiteName;
  /** The cipher under one key of 32 bytes. */
  createAead(key: Uint8Array): Aead;
}

/** From this many bytes on, OpenSSL is faster than libsodium too. */
const OPENSSL_OVER_ENGINE_FROM = 32 * 1024;

/** The result of each self-test: a suite stands for its OpenSSL engine. */
const passed = new WeakMap<Suite | Engine, boolean>();

function opensslWorks(suite: Suite): boolean {
  if (!passed.has(suite)) passed.set(suite, passesSelfTest(suite, suite.openssl));
  return passed.get(suite)!;
}

function engineWorks(engine: Engine, suite: Suite): boolean {
  if (!passed.has(engine))
    passed.set(
      engine,
      passesSelfTest(suite, (key) => engine.createAead(key)),
    );
  if (passed.get(engine)) return true;
  warnOnce(
    'SEALPACK_ENGINE_UNUSED',
    'The engine option failed its self-test, so the default engine runs instead. Install sodium-native again, or leave the option out.',
  );
  return false;
}

/** The suite under one key, on the faster engine for each size. */
export function createAead(suite: Suite, key: Uint8Array, engine?: Engine): Aead {
  const usesEngine = engine?.suite === suite.name && engineWorks(engine, suite);
  const largeFrom = usesEngine ? OPENSSL_OVER_ENGINE_FROM : suite.opensslFrom;
  let small: Aead | undefined;
  let large: Aead | undefined;
  const forSmall = (): Aead => (small ??= usesEngine ? engine.createAead(key) : suite.portable(key));
  const forLarge = (): Aead => (large ??= opensslWorks(suite) ? suite.openssl(key) : forSmall());
  function engineFor(associated: readonly Uint8Array[], data: Uint8Array): Aead {
    return totalLength(associated) + data.length < largeFrom ? forSmall() : forLarge();
  }
  return {
    seal: (nonce, associated, data) => engineFor(associated, data).seal(nonce, associated, data),
    open: (nonce, associated, data) => engineFor(associated, data).open(nonce, associated, data),
  };
}
