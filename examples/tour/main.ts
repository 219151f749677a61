// `npm start [-- FILE.json]`: a session's life, an encrypted column and an erased tenant. Each step is checked.
import assert from 'node:assert/strict';
import { execFileSync, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Serializer, defineClass, inspect } from 'sealpack';
import { keyFile } from 'sealpack/node';
import { DATABASE, FOLDER, KEY_FILE, Session, openApp } from './app.js';
import { searchColumn } from './column.js';
import { issueTokens, verifyJwt } from './oauth.js';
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

function sealpack(...parameters: string[]): void {
  execFileSync(process.execPath, ['dist/cli/main.js', ...parameters, '--file', KEY_FILE], {
    stdio: 'inherit',
  });
}

async function readInSecondProcess(): Promise<void> {
  const child = fork(new URL('second-process.ts', import.meta.url), { serialization: 'advanced' });
  child.send(sessionId);
  const read = await new Promise<{ isSession: boolean; payload: unknown; token: string }>((done, fail) => {
    child.once('message', done).once('close', () => fail(new Error('The second process could not read.')));
  });
  assert(
    read.isSession && isDeepStrictEqual(read.payload, session.payload),
    'The session came back different.',
  );
  assert(verifyJwt(read.token, publicKey), 'The JWT came back different.');
  console.log(
    `Process ${child.pid} got a Session with an equal payload, and the cached JWT, which verifies.`,
  );
}

const [file] = process.argv.slice(2);
const { publicKey, response } = issueTokens();
const sessionId = randomUUID();
const session = Object.assign(new Session(), { payload: file ? readJson(file) : response });

step(`Store a session holding ${file ?? 'an OAuth 2.0 token response'}, and cache a token`);
rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER);
sealpack('keys', 'init', '--id', 'first');
const app = openApp();
const { db, sessions, tokenStore, tokens } = app;
await sessions.set(sessionId, session, { ttl: 3_600_000 });
await tokens.get('api', () => ({ value: response.access_token, ttl: response.expires_in * 1000 }));
showValue(session);

step(`What someone with only ${DATABASE} can see`);
const row = db.prepare("SELECT id_hash, record FROM sealpack WHERE namespace = 'sessions'").get() as {
  id_hash: string;
  record: Buffer;
};
const { keyId, classes, clear } = inspect(row.record);
showValue({ id: row.id_hash, bytes: row.record.length, keyId, classes });
showValue(clear);
assert(
  ![sessionId, response.access_token, response.refresh_token].some((secret) =>
    readFileSync(DATABASE).includes(secret),
  ),
);
console.log('The session id and the tokens are nowhere in the file.');

step('Read it in a second process');
await readInSecondProcess();

step('Change user 42 to user 43 in the stored bytes');
const store = (record: Uint8Array): unknown =>
  db.prepare('UPDATE sealpack SET record = ? WHERE id_hash = ?').run(record, row.id_hash);
const changed = Buffer.from(row.record);
changed[changed.indexOf(42, changed.indexOf('payload'))] = 43;
store(changed);
await showRefusal(sessions.get(sessionId), 'ERR_AUTHENTICATION');

step('Plant a record of a foreign class, sealed with the right key');
const Admin = defineClass(class {}, { name: 'Admin' });
store(await new Serializer({ keys: keyFile(KEY_FILE), allow: [Admin] }).serialize(new Admin()));
await showRefusal(sessions.get(sessionId), 'ERR_CLASS_NOT_ALLOWED');
store(row.record);

step('Rotate the key, and remove the old one');
sealpack('keys', 'add', '--id', 'second');
// A running process notices the change to its key file within 250 ms.
await new Promise((done) => setTimeout(done, 300));
for (const [name, each] of Object.entries({ sessions, tokens: tokenStore })) {
  console.log(name, await each.rotate(), 'now under', await each.keyUsage());
}
sealpack('keys', 'remove', 'first', '--check', `sqlite:${DATABASE}`);
await readInSecondProcess();

step('Search an encrypted column');
await searchColumn(app);

step('Erase a tenant, in a backup too');
await eraseTenant(app);
