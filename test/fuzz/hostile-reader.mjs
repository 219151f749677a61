// Reads each file in a folder in every way, and prints the outcome and its time. Run it with a small heap.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Keyring, Serializer, inspect } from 'sealpack';

const serializer = new Serializer({ keys: Keyring.fromEnv() });
const outcomes = [];
for (const name of readdirSync(process.argv[2])) {
  const record = readFileSync(join(process.argv[2], name));
  for (const [call, read] of Object.entries({
    deserialize: () => serializer.deserializeSync(record),
    inspect: () => inspect(record),
  })) {
    const started = performance.now();
    let code = 'accepted';
    try {
      read();
    } catch (error) {
      code = error.code ?? error.name;
    }
    outcomes.push({ name, call, code, milliseconds: Math.round(performance.now() - started) });
  }
}
console.log(JSON.stringify(outcomes));
