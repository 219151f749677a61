import fs from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Serializer } from '../../src/index.js';
import { keyFile, loadFile, saveFile } from '../../src/node/index.js';
import {
  Box,
  codeOf,
  entryOf,
  errorOf,
  key,
  nextKey,
  printed,
  rejects,
  rotatedKeys,
  scratchFolder,
  serializerFor,
  sleep,
  start,
} from '../support/setup.js';

const serializer = serializerFor();
afterEach(() => void vi.useRealTimers());

describe('saveFile and loadFile', () => {
  test('replace a file at mode 0600, through a link, leaving nothing behind', async () => {
    const folder = scratchFolder();
    const [path, link] = [join(folder, 'record'), join(folder, 'link')];
    fs.writeFileSync(path, 'old', { mode: 0o644 });
    fs.symlinkSync(path, link);
    await saveFile(serializer, link, new Box(1, 2), { context: 'c' });
    expect(await loadFile(serializer, path, { context: 'c', type: Box })).toEqual(new Box(1, 2));
    expect(fs.statSync(path).mode & 0o777).toBe(0o600);
    await rejects(saveFile(serializer, path, Symbol('s')), 'ERR_UNSERIALIZABLE');
    expect(await loadFile(serializer, link, { context: 'c' })).toEqual(new Box(1, 2));
    expect(fs.readdirSync(folder)).toEqual(['link', 'record']);
  });

  test('report the file system with its code as the cause', async () => {
    const path = join(scratchFolder(), 'no', 'file');
    for (const call of [() => loadFile(serializer, path), () => saveFile(serializer, path, 1)]) {
      await expect(call()).rejects.toMatchObject({ code: 'ERR_STORAGE', cause: { code: 'ENOENT' } });
    }
  });

  test('a kill during the write leaves the old file or the new one', async () => {
    const path = join(scratchFolder(), 'record');
    for (let round = 0; round < 8; round++) {
      const writer = start('test/node/endless-writer.mjs', [path], { SEALPACK_KEYS: entryOf(key) });
      expect(await writer.line()).toBe('written once');
      await sleep(round * 7);
      await writer.kill();
      expect(await loadFile(serializer, path)).toHaveLength(8_000_000);
    }
  });
});

describe('keyFile', () => {
  const [before, after] = [entryOf(key), `${entryOf(nextKey)}\n${entryOf(key)}`];

  /** Lays the file out as Kubernetes mounts a secret. */
  function mount(folder, version, text) {
    fs.mkdirSync(join(folder, version));
    fs.writeFileSync(join(folder, version, 'ring'), text);
    fs.symlinkSync(version, join(folder, '..data_tmp'));
    fs.renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  }

  function mounted(options) {
    vi.useFakeTimers();
    const folder = scratchFolder();
    const path = join(folder, 'ring');
    mount(folder, 'v1', before);
    fs.symlinkSync('..data/ring', path);
    return { folder, path, provider: keyFile(path, options) };
  }

  test.each([
    ['an edit', ({ path }) => fs.writeFileSync(path, after)],
    [
      'an atomic rename',
      ({ path }) => (fs.writeFileSync(`${path}.new`, after), fs.renameSync(`${path}.new`, path)),
    ],
    [
      'a symlink swap',
      ({ folder }) => (mount(folder, 'v2', after), fs.rmSync(join(folder, 'v1'), { recursive: true })),
    ],
  ])('follows %s, with the Sync calls', (_name, change) => {
    const file = mounted();
    const following = new Serializer({ keys: file.provider });
    const record = following.serializeSync(1);
    change(file);
    vi.advanceTimersByTime(250);
    expect(following.needsRotationSync(record)).toBe(true);
  });

  test('looks at once for a key that it does not know, even right after a made-up id', () => {
    const { path, provider } = mounted();
    expect(provider.keyById('made-up')).toBeUndefined();
    fs.writeFileSync(path, after);
    expect(
      new Serializer({ keys: provider }).deserializeSync(
        new Serializer({ keys: rotatedKeys }).serializeSync(1),
      ),
    ).toBe(1);
  });

  test('keeps the last good keyring while the file is half written or gone', () => {
    const onError = vi.fn();
    const { path, provider } = mounted({ onError });
    for (const damage of [() => fs.writeFileSync(path, after.slice(0, 20)), () => fs.rmSync(path)]) {
      damage();
      vi.advanceTimersByTime(250);
      expect(provider.currentKey().id).toBe('k1');
    }
    expect(onError.mock.calls.map(([error]) => error.code)).toEqual(['ERR_KEY_INVALID', 'ERR_KEY_PROVIDER']);
  });

  test('unwraps only when the file has changed', async () => {
    const wrapper = { unwrap: vi.fn(async (_id, wrapped) => wrapped.toReversed()) };
    const { provider } = mounted({ wrapper });
    expect([...(await provider.currentKey()).secret]).toEqual([...key.secret].toReversed());
    vi.advanceTimersByTime(5000);
    await provider.currentKey();
    expect(wrapper.unwrap).toHaveBeenCalledOnce();
  });

  test('fails at start-up on a bad file, and does not echo a keyring given as the path', () => {
    expect(codeOf(() => keyFile(new URL('../../keys.example', import.meta.url)))).toBe('ERR_KEY_INVALID');
    expect(printed(errorOf(() => keyFile(before)))).not.toContain(before.slice(3, 15));
  });
});
