// The other processes of rotation.test.ts: the rotation job, and writers that know what each of their ids must hold.
import { Keyring, Serializer } from '../../dist/index.js';
import { SealedStore } from '../../dist/store/index.js';
import { openBackend } from '../support/open-backend.mjs';

const [role, url, namespace, count, share] = process.argv.slice(2);
const store = new SealedStore({
  serializer: new Serializer({ keys: Keyring.fromEnv() }),
  backend: await openBackend(url),
  namespace,
});

async function rotate() {
  const heaps = [];
  function onProgress({ scanned, rotated }) {
    if (scanned < heaps.length * 10_000) return;
    globalThis.gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    heaps.push(heapUsed + arrayBuffers);
    console.log(JSON.stringify({ rotated }));
  }
  const result = await store.rotate({ onProgress });
  console.log(JSON.stringify({ ...result, heaps }));
}

/** This writer has the ids of one parity to itself. */
async function write() {
  const changes = {};
  const stop = new AbortController();
  process.stdin.once('data', () => stop.abort());
  console.log('writing');
  for (let round = 1; round < 1_000_000 && !stop.signal.aborted; round++) {
    const id = 2 * ((round * 7919) % (count / 2)) + Number(share);
    changes[id] = round % 3 === 0 ? null : round;
    if (changes[id] === null) await store.delete(String(id));
    else await store.set(String(id), { id, round });
  }
  console.log(JSON.stringify(changes));
}

await (role === 'rotate' ? rotate() : write());
