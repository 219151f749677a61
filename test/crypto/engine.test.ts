// The real sodium-native is tested in test/recipes. These engines are noble, each with one defect.
import { afterEach, expect, test, vi } from 'vitest';
import { sodiumEngine } from '../../src/crypto/sodium.js';
import { SUITES } from '../../src/crypto/suites.js';
import { codeOf, serializerFor } from '../support/setup.js';

const noble = SUITES[0].portable;
const engineWith = (change) => ({
  suite: 'xchacha20-poly1305',
  createAead: vi.fn((key) => ({ ...noble(key), ...change(noble(key)) })),
});
afterEach(() => vi.restoreAllMocks());

test('an engine that passes its self-test seals, and the default engine opens its records', () => {
  const seal = vi.fn();
  const engine = engineWith((sound) => ({ seal: (...given) => (seal(), sound.seal(...given)) }));
  const serializer = serializerFor([], { engine });
  serializer.serializeSync('first');
  seal.mockClear();
  expect(serializerFor().deserializeSync(serializer.serializeSync('second'))).toBe('second');
  expect(seal).toHaveBeenCalledTimes(1);
});

test('an engine is left out of the other suite', () => {
  const engine = engineWith(() => ({}));
  const record = serializerFor([], { engine, suite: 'xaes-256-gcm' }).serializeSync(1);
  expect(serializerFor().deserializeSync(record)).toBe(1);
  expect(engine.createAead).not.toHaveBeenCalled();
});

test('an engine that fails its self-test never sees a real key, and gets one warning', () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const defects = [
    () => ({ seal() {} }),
    (sound) => ({ open: (...given) => (sound.open(...given), true) }),
    (sound) => ({ open: (nonce, associated, data) => sound.open(nonce, associated, data.slice()) }),
    (sound) => ({
      seal: (nonce, associated, data) => (sound.seal(nonce, associated, data), (data[0] ^= 1)),
      open: (nonce, associated, data) => ((data[0] ^= 1), sound.open(nonce, associated, data)),
    }),
    () => ({ open: () => false }),
    () => ({ seal: () => JSON.parse('') }),
  ];
  for (const defect of defects) {
    const engine = engineWith(defect);
    const serializer = serializerFor([], { engine });
    const record = serializer.serializeSync('value');
    expect(serializerFor().deserializeSync(record)).toBe('value');
    expect(codeOf(() => serializer.deserializeSync(record, { context: 'other' }))).toBe('ERR_AUTHENTICATION');
    expect(engine.createAead).toHaveBeenCalledTimes(1);
  }
  expect(warn.mock.calls.map(([, { code }]) => code)).toEqual(['SEALPACK_ENGINE_UNUSED']);
});

test('what is not sodium-native, or not an engine, is refused', () => {
  expect(codeOf(() => sodiumEngine({}))).toBe('ERR_USAGE');
  expect(codeOf(() => serializerFor([], { engine: 'sodium' }))).toBe('ERR_USAGE');
});
