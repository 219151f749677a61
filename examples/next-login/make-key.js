// Makes a key at the first start, so that the example needs no set-up. In production, set SEALPACK_KEYS.
import { existsSync, writeFileSync } from 'node:fs';
import { generateKey } from 'sealpack';

if (!process.env.SEALPACK_KEYS && !existsSync('.env.local')) {
  const { id, secret } = generateKey();
  writeFileSync('.env.local', `SEALPACK_KEYS=${id}:${Buffer.from(secret).toString('hex')}\n`, {
    mode: 0o600,
  });
}
