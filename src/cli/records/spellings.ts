// How programs spell bytes as text. Every record starts with the same four bytes, so its first characters
// say which spelling it is in.
import { fromAnyBase64 } from '../../base/bytes.js';

interface Spelling {
  start: RegExp;
  /** Undefined if the text breaks the spelling's rules. */
  bytesOf(text: string): Uint8Array | undefined;
}

const REDIS_ESCAPES: Record<string, string> = { a: '\x07', b: '\b', n: '\n', r: '\r', t: '\t' };

const latin1 = (text: string): Uint8Array => Buffer.from(text, 'latin1');

function unquoted(text: string): string {
  return text.startsWith('"') ? text.trimEnd().slice(1, -1) : text;
}

export function fromCsv(text: string): string {
  return unquoted(text).replaceAll('""', '"');
}

/** Without quotes and white space. COPY writes a line end as \n. */
export function bare(text: string): string {
  return text.trim().replace(/^(?:[xX]'|["'])|["']$|\s|\\n/g, '');
}

export function fromHex(text: string): Uint8Array | undefined {
  const digits = bare(text).replace(/^(?:\\{1,2}x|0x)/i, '');
  return digits.length % 2 === 0 && !/[^\da-f]/i.test(digits) ? Buffer.from(digits, 'hex') : undefined;
}

function fromRedisEscapes(text: string): Uint8Array {
  const character = (_escape: string, hex?: string, letter?: string): string =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (REDIS_ESCAPES[letter!] ?? letter!);
  return latin1(unquoted(text).replace(/\\(?:x([\da-f]{2})|(.))/gi, character));
}

/** redis-cli 7.0 doubles the backslashes and leaves a quote bare, so this is not always JSON. */
function fromRedisQuotedJson(text: string): Uint8Array {
  return fromRedisEscapes(text.replace(/\\(["\\])/g, '$1'));
}

function fromOctalEscapes(text: string): Uint8Array {
  const character = (_escape: string, octal?: string): string =>
    octal ? String.fromCharCode(Number.parseInt(octal, 8)) : '\\';
  return latin1(text.replace(/\\([0-3][0-7]{2})|\\\\/g, character));
}

/** A JSON string with one character for each byte. */
export function fromJsonString(text: string): Uint8Array | undefined {
  try {
    return latin1(JSON.parse(text));
  } catch {
    return undefined;
  }
}

export const SPELLINGS: readonly Spelling[] = [
  { start: /(?:[xX]'|["']?(?:\\{1,2}x|0[xX])?)9[cC] ?[aA]2 ?73 ?70/, bytesOf: fromHex },
  { start: /["']?(?:[\da-f]{32})?nKJzc/, bytesOf: (text) => fromAnyBase64(bare(text)) },
  // redis-cli on a terminal or with --csv, and with --quoted-json.
  { start: /"?\\x9c\\xa2sp/, bytesOf: fromRedisEscapes },
  { start: /"\\\\x9c\\\\xa2sp/, bytesOf: fromRedisQuotedJson },
  // psql with bytea_output=escape: as it is, with --csv, and through COPY.
  { start: /\\234\\242sp/, bytesOf: fromOctalEscapes },
  { start: /"\\234\\242sp/, bytesOf: (text) => fromOctalEscapes(fromCsv(text)) },
  { start: /\\\\234\\\\242sp/, bytesOf: (text) => fromOctalEscapes(text.replaceAll('\\\\', '\\')) },
];
