import { shake128 } from '@noble/hashes/sha3.js';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { NoncePool } from '../../src/crypto/nonce-pool.js';
import { passesSelfTest } from '../../src/crypto/self-test.js';
import { SUITES } from '../../src/crypto/suites.js';

// The platform that has both engines of each suite.
vi.mock('../../src/base/platform-node.js', () => import('../../src/base/platform-portable.js'));

const text = (string) => new TextEncoder().encode(string);
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const random = (length) => new Uint8Array(length).map(() => Math.random() * 256);

function seal(aead, nonce, associated, plaintext) {
  const data = new Uint8Array(plaintext.length + 16);
  data.set(plaintext);
  aead.seal(nonce, associated, data);
  return data;
}

describe.each(['portable', 'openssl'])('XAES-256-GCM on the %s engine', (engine) => {
  const xaes = SUITES[1][engine];

  test.each([
    [1, '', 'ce546ef63c9cc60765923609b33a9a1974e96e52daf2fcf7075e2271'],
    [3, 'c2sp.org/XAES-256-GCM', '986ec1832593df5443a179437fd083bf3fdb41abd740a21f71eb769d'],
  ])('gives the C2SP answer for key %i', (byte, associated, expected) => {
    const sealed = seal(
      xaes(new Uint8Array(32).fill(byte)),
      text('ABCDEFGHIJKLMNOPQRSTUVWX'),
      [text(associated)],
      text('XAES-256-GCM'),
    );
    expect(hex(sealed)).toBe(expected);
  });

  test('gives the accumulated C2SP answer', () => {
    const source = shake128.create();
    const sink = shake128.create();
    for (let round = 0; round < 10_000; round++) {
      const [key, nonce, plaintext] = [source.xof(32), source.xof(24), source.xof(source.xof(1)[0])];
      sink.update(seal(xaes(key), nonce, [source.xof(source.xof(1)[0])], plaintext));
    }
    expect(hex(sink.xof(32))).toBe('e6b9edf2df6cec60c8cbd864e2211b597fb69a529160cd040d56c0c210081939');
  });
});

test.each(['portable', 'openssl'])(
  "XChaCha20-Poly1305 on the %s engine gives libsodium's answer",
  (engine) => {
    const sealed = seal(
      SUITES[0][engine](new Uint8Array(32).fill(1)),
      text('ABCDEFGHIJKLMNOPQRSTUVWX'),
      [text('sealpack')],
      text('XChaCha20-Poly1305'),
    );
    expect(hex(sealed)).toBe('a5515e0c61b3c0d4bdffb821bc32dd633d554a997bf3c5c8481c02485c2e6356f1c6');
  },
);

describe.each(SUITES)('$name', (suite) => {
  test('runs on OpenSSL here', () => expect(passesSelfTest(suite, suite.openssl)).toBe(true));

  test('has the known answer that noble gives', () =>
    expect(passesSelfTest(suite, suite.portable)).toBe(true));

  test('is not run on an OpenSSL that disagrees', () => {
    expect(passesSelfTest(suite, SUITES.find((other) => other !== suite).openssl)).toBe(false);
  });

  test.each([0, 1, 15, 16, 63, 64, 1000, 262_144, 600_001])(
    'both engines give the same bytes for %i, and open them',
    (length) => {
      const [key, nonce, plaintext, associated] = [
        random(32),
        random(24),
        random(length),
        [random(7), random(40)],
      ];
      const sealed = seal(suite.portable(key), nonce, associated, plaintext);
      expect(hex(seal(suite.openssl(key), nonce, associated, plaintext))).toBe(hex(sealed));
      for (const aead of [suite.portable(key), suite.openssl(key)]) {
        const data = sealed.slice();
        expect(aead.open(nonce, associated, data)).toBe(true);
        expect(hex(data.subarray(0, -16))).toBe(hex(plaintext));
        expect(aead.open(nonce, associated.slice(1), sealed.slice())).toBe(false);
        expect(aead.open(nonce, associated, sealed.with(-1, sealed.at(-1) ^ 1))).toBe(false);
      }
    },
  );
});

describe('nonces', () => {
  afterEach(() => {
    vi.useRealTimers();
    vi.restoreAllMocks();
  });

  test('do not repeat', () => {
    vi.useFakeTimers();
    const pool = new NoncePool();
    const nonces = Array.from({ length: 5000 }, () => hex(pool.next()));
    expect(new Set(nonces).size).toBe(5000);
    expect(nonces.every((nonce) => nonce.length === 48)).toBe(true);
  });

  test('are drawn on first use, and again after a pause in which a snapshot could have been restored', () => {
    vi.useFakeTimers();
    const draw = vi.spyOn(crypto, 'getRandomValues');
    const pool = new NoncePool();
    expect(draw).toHaveBeenCalledTimes(0);
    pool.next();
    pool.next();
    expect(draw).toHaveBeenCalledTimes(1);
    vi.advanceTimersByTime(3);
    pool.next();
    expect(draw).toHaveBeenCalledTimes(2);
  });
});
