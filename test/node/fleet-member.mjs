// One machine of a fleet: it writes its own record over and over, and reads everyone's.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Serializer, inspect } from 'sealpack';
import { keyFile, saveFile } from 'sealpack/node';

const [ring, folder, name] = process.argv.slice(2);
const serializer = new Serializer({ keys: keyFile(ring) });
const report = { failures: [], readFromOthers: {} };
const stop = new AbortController();
process.stdin.once('data', () => stop.abort());

for (let round = 0; !stop.signal.aborted; round++) {
  await saveFile(serializer, join(folder, name), { name, round });
  for (const other of readdirSync(folder).filter((file) => file !== name && !file.startsWith('.'))) {
    try {
      const record = readFileSync(join(folder, other));
      if (serializer.deserializeSync(record).name !== other) throw new Error('wrong value');
      const { keyId } = inspect(record);
      report.readFromOthers[keyId] = (report.readFromOthers[keyId] ?? 0) + 1;
    } catch (error) {
      report.failures.push(error.message);
    }
  }
  if (round === 0) console.log('running');
}
console.log(JSON.stringify(report));
