// Writes session-markers.json, once: what is left after a guest has logged in and out.
import { writeFileSync } from 'node:fs';
import { Keyring, Serializer, generateKey, toText } from '../../src/index.js';
import { Sessions } from '../../src/sessions/index.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';

const [key, now, backend] = [generateKey('frozen'), Date.UTC(2026, 0, 1), memoryBackend()];
const serializer = new Serializer({ keys: new Keyring([key]), now: () => now });
const store = new SealedStore({ serializer, backend, namespace: 'sessions' });
const session = await new Sessions({ store, userOf: (data) => data.user }).open(new Request('http://127.0.0.1/'));

await session.save();
const replaced = session.id;
session.data.user = 'ada';
await session.save();
const ended = session.id;
await session.destroy();

const entries = {};
for await (const page of backend.scan('sessions')) for (const entry of page) entries[entry.key] = toText(entry.record);
const sample = { key: Buffer.from(key.secret).toString('hex'), now, replaced, ended, entries };
writeFileSync(new URL('session-markers.json', import.meta.url), `${JSON.stringify(sample, null, 2)}\n`, { flag: 'wx' });
