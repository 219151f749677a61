// One round trip in a process of its own. Prints by how many bytes the resident set rose at its peak.
import assert from 'node:assert/strict';
import { randomFillSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { GROWING, READ, WRITE, serializerWith, session } from './workloads.mjs';

const [name, size] = [process.argv[2], Number(process.argv[3])];
const serializer = serializerWith();
const roundTrip = (value) => serializer.deserializeSync(serializer.serializeSync(value, WRITE), READ);
const value =
  name === 'binary'
    ? Object.assign(session(40), { accessToken: randomFillSync(new Uint8Array(size)) })
    : GROWING[name][1](size);

roundTrip(session(5000));
globalThis.gc();
await sleep(200);
// Resets the kernel's high-water mark, which building the input has raised. Linux only.
writeFileSync('/proc/self/clear_refs', '5');
const peak = () => 1024 * /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];
const before = peak();
const result = roundTrip(value);
console.log(peak() - before);
assert.deepEqual(result, value);
