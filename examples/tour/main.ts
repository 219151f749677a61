// `npm start [-- FILE.json]`: a record, sessions, tokens, a column, tenants and a key rotation. Each step is checked.
import assert from 'node:assert/strict';
import { execFileSync, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Serializer, defineClass, inspect } from 'sealpack';
import { keyFile } from 'sealpack/node';
import { DATABASE, FOLDER, KEY_FILE, Profile, SEARCH_KEY_FILE, openApp } from './app.js';
import { searchColumn } from './column.js';
import { issueTokens, verifyJwt } from './oauth.js';
import type { Report } from './other-process.js';
import { signOutEverywhere } from './sessions.js';
import { showRefusal, showValue, step } from './show.js';
import { eraseTenant } from './tenant.js';

function readJson(path: string): unknown {
  try {
    const bytes = readFileSync(resolve(process.env.INIT_CWD ?? '.', path));
    const encoding = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8';
    return JSON.parse(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  } catch (error) {
    console.error(`Cannot read ${path} as JSON: ${(error as Error).message}`);
    process.exit(1);
  }
}

const CONFIG = ['--config', 'examples/tour/sealpack.config.ts'];

function sealpack(command: string, options: string[]): void {
  console.log(`$ sealpack ${command}`);
  execFileSync(process.execPath, ['dist/cli/main.js', ...command.split(' '), ...options], {
    stdio: 'inherit',
  });
}

/** Has another process read the profile and get the token. Returns how often it called the provider. */
async function readInOtherProcess(): Promise<number> {
  const child = fork(new URL('other-process.ts', import.meta.url), { serialization: 'advanced' });
  child.send({ profileId, nextToken: response.access_token });
  const report = await new Promise<Report>((done, fail) => {
    child.once('message', done).once('close', () => fail(new Error('The other process could not read.')));
  });
  assert(
    report.isProfile && isDeepStrictEqual(report.payload, profile.payload),
    'The profile came back different.',
  );
  assert(verifyJwt(report.token, publicKey), 'The JWT came back different.');
  console.log(`Process ${child.pid} got a Profile with an equal payload, and a JWT that verifies.`);
  return report.refreshes;
}

const [file] = process.argv.slice(2);
const { publicKey, response } = issueTokens();
const profileId = randomUUID();
const profile = Object.assign(new Profile(), { payload: file ? readJson(file) : response });

step(`Store a profile that holds ${file ?? 'an OAuth 2.0 token response'}`);
rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER);
sealpack('keys init --id k1', ['--keys', KEY_FILE]);
sealpack('keys init --id search1', ['--keys', SEARCH_KEY_FILE]);
const app = openApp();
const { db, profiles, tokens } = app;
await profiles.set(profileId, profile, { ttl: 3_600_000 });
showValue(profile);

step(`What someone with only ${DATABASE} can see`);
const row = db.prepare("SELECT id_hash, record FROM sealpack WHERE namespace = 'profiles'").get() as {
  id_hash: string;
  record: Buffer;
};
const { keyId, classes, clear } = inspect(row.record);
showValue({ id: row.id_hash, bytes: row.record.length, keyId, classes });
showValue(clear);
assert(
  ![profileId, response.access_token, response.refresh_token].some((secret) =>
    readFileSync(DATABASE).includes(secret),
  ),
);
console.log("The profile's id and the tokens are nowhere in the file.");

step('Change user 42 to user 43 in the stored bytes');
const store = (record: Uint8Array): unknown =>
  db.prepare('UPDATE sealpack SET record = ? WHERE id_hash = ?').run(record, row.id_hash);
const changed = Buffer.from(row.record);
changed[changed.indexOf(42, changed.indexOf('payload'))] = 43;
store(changed);
await showRefusal(profiles.get(profileId), 'ERR_AUTHENTICATION');

step('Plant a record of a foreign class, encrypted with the right key');
const Admin = defineClass(class {}, { name: 'Admin' });
store(await new Serializer({ keys: keyFile(KEY_FILE), allow: [Admin] }).serialize(new Admin()));
await showRefusal(profiles.get(profileId), 'ERR_CLASS_NOT_ALLOWED');
store(row.record);

step('Two processes need an expired token, and only one refreshes it');
await tokens.set('api', { value: 'rejected by the API', ttl: 3_600_000 });
await tokens.expire('api');
const [first, second] = await Promise.all([readInOtherProcess(), readInOtherProcess()]);
assert.equal(first + second, 1);
console.log(`Calls to the provider: ${first + second}`);

step('Sign a user out everywhere');
await signOutEverywhere(app);

step('Search an encrypted column by its blind index');
await searchColumn(app);

step('Erase a tenant, in a backup too');
await eraseTenant(app);

step('Rotate the key');
for (const command of ['keys add --id k2', 'status', 'reencrypt', 'status', 'keys remove k1'])
  sealpack(command, CONFIG);
assert.equal(await readInOtherProcess(), 0);
