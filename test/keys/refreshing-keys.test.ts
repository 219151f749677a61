import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Keyring, Serializer, refreshingKeys } from '../../src/index.js';
import { keys, nextKey, output, rejects, rotatedKeys, sleep } from '../support/setup.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pass = (milliseconds) => vi.advanceTimersByTimeAsync(milliseconds);

async function warm(options) {
  const load = vi.fn(async () => keys);
  const onError = vi.fn();
  const provider = refreshingKeys(load, { refreshEvery: 10_000, maxStale: 60_000, onError, ...options });
  await provider.currentKey();
  return { load, onError, provider, serializer: new Serializer({ keys: provider }) };
}

test('3,000 concurrent cold calls make one load', async () => {
  const load = vi.fn(() => sleep(50).then(() => keys));
  const provider = refreshingKeys(load);
  const calls = Array.from({ length: 3000 }, (_, index) =>
    [() => provider.currentKey(), () => provider.keyById('k1'), () => provider.keyById('none')][index % 3](),
  );
  await pass(50);
  expect((await Promise.all(calls)).filter((found) => found?.id === 'k1')).toHaveLength(2000);
  expect(load).toHaveBeenCalledOnce();
});

test('an aged keyring is loaded again behind the call, which need not wait', async () => {
  const { load, provider } = await warm();
  load.mockResolvedValue(rotatedKeys);
  await pass(9999);
  expect([provider.currentKey().id, load.mock.calls.length]).toEqual(['k1', 1]);
  await pass(1);
  expect(provider.currentKey().id).toBe('k1');
  await pass(0);
  expect(provider.currentKey().id).toBe('k2');
});

test('after an idle spell, the first write waits for the current key', async () => {
  const { load, provider } = await warm();
  load.mockResolvedValue(rotatedKeys);
  await pass(30_000);
  expect((await provider.currentKey()).id).toBe('k2');
});

test('an unknown id causes one reload, which all who are behind share', async () => {
  const { load, provider } = await warm();
  load.mockResolvedValue(rotatedKeys);
  const found = await Promise.all([provider.keyById('k2'), provider.keyById('k2')]);
  expect(found.map(({ id }) => id)).toEqual(['k2', 'k2']);
  expect(load).toHaveBeenCalledTimes(2);
});

test('a load that began before the key was added is not the last word', async () => {
  const { load, provider } = await warm();
  load.mockImplementationOnce(() => sleep(100).then(() => keys)).mockResolvedValue(rotatedKeys);
  await pass(10_000);
  provider.currentKey();
  const found = provider.keyById('k2');
  await pass(100);
  expect((await found).id).toBe('k2');
});

test('a flood of made-up ids causes one load a second', async () => {
  const { load, provider } = await warm();
  for (let id = 0; id < 3000; id++) {
    expect(await provider.keyById(`made-up-${id}`)).toBeUndefined();
    vi.advanceTimersByTime(1);
  }
  expect(load).toHaveBeenCalledTimes(1 + 3);
});

test.each([
  ['is down', () => Promise.reject(new Error('down'))],
  ['returns rubbish', async () => 'rubbish'],
  ['returns a bad keyring', () => Keyring.parse('rubbish')],
  ['returns a keyring that cannot write', () => new Keyring([{ ...nextKey, activeFrom: new Date(8e15) }])],
])('while the source %s, the last good keyring serves until maxStale', async (_name, failure) => {
  const { load, onError, serializer } = await warm();
  load.mockImplementation(failure);
  await pass(59_000);
  for (let call = 0; call < 100; call++)
    expect(await serializer.deserialize(await serializer.serialize(call))).toBe(call);
  expect(onError).toHaveBeenCalledOnce();
  await pass(1001);
  await rejects(serializer.serialize(1), 'ERR_KEY_PROVIDER');
  load.mockResolvedValue(keys);
  await pass(1000);
  expect(await serializer.deserialize(await serializer.serialize(1))).toBe(1);
});

test('while the source is down, an unknown id is an outage and not a missing key', async () => {
  const { load, serializer } = await warm({ onError: () => JSON.parse('{') });
  load.mockRejectedValue(new Error('down'));
  const record = new Serializer({ keys: rotatedKeys }).serializeSync(1);
  await rejects(serializer.deserialize(record), 'ERR_KEY_PROVIDER');
  await rejects(serializer.deserialize(record), 'ERR_KEY_PROVIDER');
});

test('a load that hangs times out, and its late answer is ignored', async () => {
  const { load, onError, provider } = await warm({ timeout: 5000 });
  load.mockImplementationOnce(() => sleep(9000).then(() => keys)).mockResolvedValue(rotatedKeys);
  await pass(30_000);
  const served = provider.currentKey();
  await pass(1000);
  expect((await served).id).toBe('k1');
  await pass(5000);
  expect(onError.mock.calls[0][0].message).toMatch(/timed out/);
  provider.currentKey();
  await pass(5000);
  expect(provider.currentKey().id).toBe('k2');
});

test('no timer keeps the process alive', async () => {
  vi.useRealTimers();
  const script = `import { refreshingKeys } from 'sealpack';
    refreshingKeys(() => new Promise(() => {}), { timeout: 1e9 }).currentKey(); console.log('done');`;
  expect(await output(process.execPath, ['--input-type=module', '-e', script])).toBe('done\n');
});
