import { Keyring, Serializer } from 'sealpack';
import { saveFile } from 'sealpack/node';

const serializer = new Serializer({ keys: Keyring.fromEnv() });
for (let round = 0; round < 1000; round++) {
  await saveFile(serializer, process.argv[2], new Uint8Array(8_000_000).fill(round));
  if (round === 0) console.log('written once');
}
