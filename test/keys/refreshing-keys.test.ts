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
  const answers = [];
  for (let id = 0; id < 2999; id++) {
    answers.push(provider.keyById(`made-up-${id}`));
    await pass(1);
  }
  expect(load).toHaveBeenCalledTimes(1 + 3);
  await pass(1);
  expect(new Set(await Promise.all(answers))).toEqual(new Set([undefined]));
  expect(load).toHaveBeenCalledTimes(1 + 4);
});

test('a key that has just arrived is found, also right after another id was missed', async () => {
  const { load, provider } = await warm();
  expect(await provider.keyById('retired')).toBeUndefined();
  load.mockResolvedValue(rotatedKeys);
  const found = provider.keyById('k2');
  await pass(999);
  expect(load).toHaveBeenCalledTimes(2);
  await pass(1);
  expect((await found).id).toBe('k2');
});

test('a first load that began before the key was added is not the last word either', async () => {
  const load = vi.fn(async () => rotatedKeys).mockImplementationOnce(() => sleep(100).then(() => keys));
  const provider = refreshingKeys(load);
  provider.currentKey();
  await pass(50);
  const found = provider.keyById('k2');
  await pass(50);
  expect((await found).id).toBe('k2');
});

test('if the load that an unknown id waited for fails, that is an outage', async () => {
  const { load, provider, serializer } = await warm();
  await provider.keyById('retired');
  load.mockRejectedValue(new Error('down'));
  const record = new Serializer({ keys: rotatedKeys }).serializeSync(1);
  await Promise.all([rejects(serializer.deserialize(record), 'ERR_KEY_PROVIDER'), pass(1000)]);
});

test.each([1, 2])('a key is found right after %i failed loads', async (failures) => {
  const { load, provider, serializer } = await warm();
  const record = new Serializer({ keys: rotatedKeys }).serializeSync(1);
  load.mockRejectedValue(new Error('down'));
  for (let call = 0; call < failures; call++)
    await rejects(serializer.deserialize(record), 'ERR_KEY_PROVIDER');
  load.mockResolvedValue(rotatedKeys);
  const [found] = await Promise.all([provider.keyById('k2'), pass(1000)]);
  expect(found.id).toBe('k2');
});

test('while the source is down, made-up ids cause one retry and then one load a second', async () => {
  const { load, serializer } = await warm();
  const record = new Serializer({ keys: rotatedKeys }).serializeSync(1);
  load.mockRejectedValue(new Error('down'));
  const answers = [];
  for (let call = 0; call < 290; call++) {
    answers.push(rejects(serializer.deserialize(record), 'ERR_KEY_PROVIDER'));
    await pass(10);
  }
  expect(load).toHaveBeenCalledTimes(1 + 1 + 3);
  expect(() => serializer.deserializeSync(record)).toThrow(
    expect.objectContaining({ code: 'ERR_KEY_PROVIDER' }),
  );
  await Promise.all([...answers, pass(1000)]);
});

test('ids follow the keyring', async () => {
  const load = vi.fn(async () => keys);
  const provider = refreshingKeys(load);
  expect(await provider.ids).toEqual(['k1']);
  load.mockResolvedValue(rotatedKeys);
  await provider.keyById('k2');
  expect(provider.ids).toEqual(['k2', 'k1']);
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

function outputOf(code) {
  vi.useRealTimers();
  const script = `import { Keyring, generateKey, refreshingKeys } from 'sealpack';
    const hang = () => new Promise(() => {});
    let loads = 0;
    const onlyOnce = () => (loads++ ? hang() : new Keyring([generateKey()]));
    const report = (error) => console.log(error.code);
    ${code}`;
  return output(process.execPath, ['--input-type=module', '-e', script]);
}

test('a load that nobody waits for keeps no process alive', async () => {
  const code = `let now = 0;
    Date.now = () => now;
    const keys = refreshingKeys(onlyOnce, { timeout: 1e9 });
    keys.currentKey();
    now = 60_000;
    keys.currentKey();
    console.log(loads);`;
  expect(await outputOf(code)).toBe('2\n');
});

test('a load that hangs ends in its error, and not in a silent exit', async () => {
  const code = `await refreshingKeys(hang, { timeout: 20 }).currentKey().catch(report);
    const keys = refreshingKeys(onlyOnce, { timeout: 20 });
    keys.currentKey();
    await keys.keyById('unknown').catch(report);`;
  expect(await outputOf(code)).toBe('ERR_KEY_PROVIDER\nERR_KEY_PROVIDER\n');
});
