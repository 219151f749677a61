// Seals any bytes as a record, as a key holder with a faulty writer might. It shares no code with src.
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { hkdfSync } from 'node:crypto';
import { Packr } from 'msgpackr';

const packr = new Packr({ useRecords: false });
export const pack = (value) => Buffer.from(packr.pack(value));
const pagesOf = (tokens) =>
  Array.from({ length: Math.ceil(tokens.length / 4096) }, (_, page) =>
    tokens.slice(page * 4096, (page + 1) * 4096),
  );
export const tree = (tokens, blobs = []) =>
  Buffer.concat([pack(pagesOf(tokens)), pack(blobs.map((blob) => Buffer.from(blob)))]);

export function forger(key) {
  const derived = Buffer.from(hkdfSync('sha256', key.secret, '', 'sealpack/1/xchacha20-poly1305', 64));
  const nonce = Buffer.alloc(24, 7);
  const cipher = (head, context) => {
    const length = Buffer.alloc(4);
    length.writeUInt32BE(Buffer.byteLength(context));
    return xchacha20poly1305(
      derived.subarray(0, 32),
      nonce,
      Buffer.concat([head, Buffer.from(context), length]),
    );
  };
  return ({
    version = 1,
    suite = 1,
    flags = 0,
    id = key.id,
    expiry = null,
    classes = [],
    clear = tree([-1]),
    secret = tree([null]),
    context = '',
  } = {}) => {
    const lengthHeader = Buffer.from([0xc6, 0, 0, 0, 0]);
    lengthHeader.writeUInt32BE(secret.length + 16, 1);
    const fields = ['sp', version, suite, flags, id, derived.subarray(32), nonce, expiry, classes];
    const head = Buffer.concat([Buffer.from([0x9c]), ...fields.map(pack), clear, lengthHeader]);
    return Buffer.concat([head, cipher(head, context).encrypt(secret)]);
  };
}
