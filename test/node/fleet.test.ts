import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Keyring, Serializer, inspect } from '../../src/index.js';
import { cliPath, output, scratchFolder, sleep, start } from '../support/setup.js';

test('three processes have no failed read while a key is added, activated, rotated to, and the old one removed', async () => {
  const folder = scratchFolder();
  const [ring, records, archive] = ['ring', 'records', 'records/archive'].map((name) => join(folder, name));
  const sealpack = (...parameters) => output(process.execPath, [cliPath, ...parameters]);
  const names = ['a', 'b', 'c'];
  mkdirSync(records);
  await sealpack('keys', 'init', '--file', ring, '--id', 'old');
  // Nobody writes this one again, so only `rotate` can move it.
  writeFileSync(
    archive,
    new Serializer({ keys: Keyring.parse(readFileSync(ring)) }).serializeSync({ name: 'archive' }),
  );
  const fleet = names.map((name) => start('test/node/fleet-member.mjs', [ring, records, name]));
  for (const member of fleet) expect(await member.line()).toBe('running');

  await sealpack('keys', 'add', '--file', ring, '--id', 'new', '--activate-in', '1s');
  await vi.waitFor(
    () =>
      expect(names.map((name) => inspect(readFileSync(join(records, name))).keyId)).toEqual([
        'new',
        'new',
        'new',
      ]),
    30_000,
  );
  await sealpack('rotate', '--keys', ring, archive);
  await sealpack('keys', 'remove', '--file', ring, 'old');
  await sleep(600);

  expect(Keyring.parse(readFileSync(ring)).ids).toEqual(['new']);
  for (const member of fleet) {
    member.say('stop');
    const { failures, readFromOthers } = JSON.parse(await member.line());
    expect(failures).toEqual([]);
    expect(Object.keys(readFromOthers)).toEqual(['old', 'new']);
  }
});
