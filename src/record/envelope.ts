// The layout of a record, as docs/format.md states it.
import { copyChunks, totalLength } from '../base/bytes.js';
import { SealpackError, malformed } from '../base/errors.js';
import { type Limits, limitError } from '../base/limits.js';
import type { StoredClass } from '../classes/allowlist.js';
import { NONCE_LENGTH, TAG_LENGTH } from '../crypto/aead.js';
import { COMMITMENT_LENGTH, type RecordKey } from '../crypto/record-key.js';
import { SUITES, type Suite } from '../crypto/suites.js';
import { isKeyId } from '../keys/key.js';
import { Cursor, binaryHeaderLength, writeBinary, writeBinaryHeader, writeFloat64 } from './framing.js';
import { type TreeSpan, scanTree } from './tree-bytes.js';
import type { Token } from './trees.js';

const ELEMENTS = 12;
const MAGIC = [0xa2, 0x73, 0x70]; // "sp"
const FORMAT_VERSION = 1;
const FLAG_COMPRESSED = 1;
const MAX_CLASSES = 4096;
const MAX_CLASS_NAME_BYTES = 512;
export const LATEST_TIME = 8.64e15;

/** A parsed record. Nothing in it is authenticated yet. Its positions are in `bytes`. */
export interface Envelope {
  readonly bytes: Uint8Array;
  readonly suite: Suite;
  readonly compressed: boolean;
  readonly keyId: string;
  readonly commitmentStart: number;
  readonly nonceStart: number;
  readonly expiresAt: number | undefined;
  readonly classes: readonly StoredClass[];
  readonly clear: TreeSpan;
  /** The class table and the clear tree lie between these. */
  readonly visibleStart: number;
  readonly visibleEnd: number;
  /** The ciphertext, tag included, runs from here to the end. */
  readonly ciphertextStart: number;
}

/** True for the start of a record of any format version. */
export function hasMagic(bytes: Uint8Array): boolean {
  return (
    bytes.length > 4 &&
    bytes[0]! >> 4 === 9 &&
    bytes[1] === MAGIC[0] &&
    bytes[2] === MAGIC[1] &&
    bytes[3] === MAGIC[2]
  );
}

export function unsupported(what: string): SealpackError {
  return new SealpackError('ERR_UNSUPPORTED_FORMAT', `This sealpack cannot read ${what}. Upgrade it.`);
}

/** Most records have the key of the one before, whose id is then known to be valid. */
let lastKeyId: string | undefined;

export function parseEnvelope(bytes: Uint8Array): Envelope {
  if (!hasMagic(bytes)) throw malformed('it does not start like one');
  const cursor = new Cursor(bytes, 1 + MAGIC.length);
  const version = cursor.unsigned();
  if (version !== FORMAT_VERSION) throw unsupported(`format version ${version}`);
  if (bytes[0] !== (0x90 | ELEMENTS)) throw malformed('it has the wrong number of elements');
  const suiteId = cursor.unsigned();
  const suite = SUITES.find(({ id }) => id === suiteId);
  if (!suite) throw unsupported(`suite ${suiteId}`);
  const flags = cursor.unsigned();
  if (flags > FLAG_COMPRESSED) throw unsupported(`flags ${flags}`);

  const keyId = cursor.name(64);
  if (keyId !== lastKeyId && !isKeyId(keyId)) throw malformed('its key id is not valid');
  lastKeyId = keyId;
  const commitmentStart = skipFixed(cursor, COMMITMENT_LENGTH);
  const nonceStart = skipFixed(cursor, NONCE_LENGTH);
  const expiresAt = cursor.nilOrFloat();
  if (expiresAt !== undefined && !(Math.abs(expiresAt) <= LATEST_TIME))
    throw malformed('its expiry is no time');

  const visibleStart = cursor.position;
  const classes = parseClassTable(cursor);
  const clear = scanTree(cursor);
  const visibleEnd = cursor.position;
  const ciphertextStart = cursor.skipBinary();
  cursor.expectEnd();
  if (bytes.length - ciphertextStart < TAG_LENGTH) throw malformed('it has no tag');
  const compressed = flags === FLAG_COMPRESSED;
  return {
    bytes,
    suite,
    compressed,
    keyId,
    commitmentStart,
    nonceStart,
    expiresAt,
    classes,
    clear,
    visibleStart,
    visibleEnd,
    ciphertextStart,
  };
}

function skipFixed(cursor: Cursor, length: number): number {
  const start = cursor.skipBinary();
  if (cursor.position - start !== length) throw malformed('its commitment or nonce has the wrong length');
  return start;
}

function parseClassTable(cursor: Cursor): StoredClass[] {
  const count = cursor.arrayLength() / 2;
  if (!Number.isInteger(count) || count > MAX_CLASSES) throw malformed('its class table is not valid');
  const classes: StoredClass[] = [];
  while (classes.length < count) {
    const stored = { name: cursor.name(MAX_CLASS_NAME_BYTES), version: cursor.unsigned() };
    if (stored.version === 0) throw malformed('its class table is not valid');
    classes.push(stored);
  }
  return classes;
}

export function classTable(classes: readonly StoredClass[]): Token[] {
  if (classes.length > MAX_CLASSES)
    throw new SealpackError('ERR_LIMIT', `A record holds at most ${MAX_CLASSES} classes.`);
  const table: Token[] = [];
  for (const { name, version } of classes) table.push(name, version);
  return table;
}

/** All that goes into a record besides its key and nonce. */
export interface Content {
  readonly compressed: boolean;
  readonly expiresAt: number | undefined;
  /** The encoded class table and clear tree. */
  readonly visible: readonly Uint8Array[];
  readonly plaintext: readonly Uint8Array[];
}

/** A record in memory of its own, with the plaintext still where the ciphertext will be. */
export function layOut(
  content: Content,
  key: RecordKey,
  nonce: Uint8Array,
  limits: Limits,
): { bytes: Uint8Array; ciphertextStart: number } {
  const { compressed, expiresAt, visible, plaintext } = content;
  const { id, suite, commitment } = key;
  const ciphertextLength = totalLength(plaintext) + TAG_LENGTH;
  const unpadded =
    FIXED_LENGTH +
    (id.length < 32 ? 1 : 2) +
    id.length +
    (expiresAt === undefined ? 1 : 9) +
    totalLength(visible) +
    binaryHeaderLength(ciphertextLength);
  // Ciphers run faster from a multiple of 4, so up to three small integers take their two-byte form.
  let padding = -unpadded & 3;
  const ciphertextStart = unpadded + padding;
  if (ciphertextStart + ciphertextLength > limits.maxBytes) throw limitError('maxBytes', limits);

  const bytes = new Uint8Array(ciphertextStart + ciphertextLength);
  let at = 0;
  bytes[at++] = 0x90 | ELEMENTS;
  for (let index = 0; index < MAGIC.length; index++) bytes[at++] = MAGIC[index]!;
  for (const integer of [FORMAT_VERSION, suite.id, compressed ? FLAG_COMPRESSED : 0]) {
    if (padding-- > 0) bytes[at++] = 0xcc;
    bytes[at++] = integer;
  }
  if (id.length >= 32) bytes[at++] = 0xd9;
  bytes[at++] = id.length >= 32 ? id.length : 0xa0 | id.length;
  for (let index = 0; index < id.length; index++) bytes[at++] = id.charCodeAt(index);
  at = writeBinary(bytes, writeBinary(bytes, at, commitment), nonce);
  bytes[at++] = expiresAt === undefined ? 0xc0 : 0xcb;
  if (expiresAt !== undefined) at = writeFloat64(bytes, at, expiresAt);
  writeBinaryHeader(bytes, copyChunks(visible, bytes, at), ciphertextLength);
  copyChunks(plaintext, bytes, ciphertextStart);
  return { bytes, ciphertextStart };
}

/** Array header, magic, three small integers, commitment and nonce. */
const FIXED_LENGTH = 1 + MAGIC.length + 3 + 2 + COMMITMENT_LENGTH + 2 + NONCE_LENGTH;
