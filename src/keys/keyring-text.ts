// The keyring's text form, as editors, shells and env loaders leave it.
import { hexToBytes } from '@noble/hashes/utils.js';
import { fromAnyBase64, isBytes, toBase64url } from '../base/bytes.js';
import type { SealpackError } from '../base/errors.js';
import { KEY_ID_RULE, invalidKey, isKeyId } from './key.js';

export interface KeyringEntry {
  id: string;
  /** The key, or the wrapped key. */
  bytes: Uint8Array;
  activeFrom: Date | undefined;
  /** For error messages, such as "Keyring line 3". */
  place: string;
  /** Where the entry stands in the decoded text, for edits that leave the rest alone. */
  start: number;
  end: number;
}

/** Decodes UTF-8, or UTF-16 as PowerShell writes it, and drops a byte-order mark. */
export function decodeText(input: string | Uint8Array): string {
  if (typeof input === 'string') return input.replace(/^\uFEFF+/, '');
  if (!isBytes(input)) throw invalidKey('Keyring', 'expected text or bytes. Is the variable or secret set?');
  const [first, second] = input;
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  if (!littleEndian && !bigEndian) return decodeText(new TextDecoder().decode(input));
  const ordered = bigEndian ? new Uint8Array(input).map((_, index) => input[index ^ 1] ?? 0) : input;
  return decodeText(new TextDecoder('utf-16le').decode(ordered));
}

// A literal \n ends a line too. It ends a comment only in text of one line: elsewhere it may be part of C:\new.
const COMMENT = /#[^\r\n]*/;
const COMMENT_IN_VARIABLE = /#.*?(?=\\[rn]|$)/;
const NOT_COMMENT = /\r\n?|\n|(?:\\r)?\\n|\\r|,|(?:[^#,\r\n\\]|\\(?![rn]))+/;
const LINE_END = /^(?:[\r\n]|\\[rn])/;
const SHELL_PREFIX =
  /^[\s"']*(?:export\s+)?(?:(?:\$env:)?[A-Za-z_]\w*\s*=(?=[\s"']*(?:$|[^\s:=]+\s*:)))?[\s"']*/;
const MAX_TEXT_LENGTH = 1024 * 1024;
const MAX_ENTRY_LENGTH = 16 * 1024;

/** Why a variable can hold less of a keyring than was written. */
export const UNQUOTED_HINT =
  'In a .env file, an unquoted keyring of several lines is cut after the first: put it in double quotes, or on one line with commas';

/** No wrapper's output is shorter than this. */
export const LEAST_WRAPPED_LENGTH = 48;

/** The entries of a keyring that has at least one, and no id twice. */
export function parseEntries(text: string): KeyringEntry[] {
  if (text.length > MAX_TEXT_LENGTH) throw invalidKey('Keyring', 'it is over 1 MiB. Is this the right file?');
  const entries: KeyringEntry[] = [];
  let line = 1;
  const comment = /[\r\n]/.test(text.trim()) ? COMMENT : COMMENT_IN_VARIABLE;
  for (const { 0: piece, index } of text.matchAll(
    new RegExp(`${comment.source}|${NOT_COMMENT.source}`, 'gs'),
  )) {
    if (LINE_END.test(piece)) line++;
    else if (piece !== ',' && piece[0] !== '#') {
      const place = `Keyring line ${line}`;
      if (piece.length > MAX_ENTRY_LENGTH) throw invalidKey(place, 'the entry is too long to be a key');
      const start = prefixLength(piece);
      let end = piece.length;
      while (end > start && /[\s"']/.test(piece[end - 1]!)) end--;
      if (end === start) continue;
      entries.push({
        ...parseEntry(piece.slice(start, end), place),
        place,
        start: index + start,
        end: index + end,
      });
    }
  }
  checkEntries(entries);
  return entries;
}

function prefixLength(piece: string): number {
  // A key that lacks its id also looks like NAME=, and must not be skipped as a prefix.
  if (/^[\s"']*\w{43}=[\s"']*$/.test(piece)) return 0;
  return SHELL_PREFIX.exec(piece)![0].length;
}

function parseEntry(entry: string, place: string): Pick<KeyringEntry, 'id' | 'bytes' | 'activeFrom'> {
  if (/[^\P{Cc}\t]/u.test(entry))
    throw invalidKey(place, 'it holds control characters, such as the colour codes of a terminal');
  const colon = entry.indexOf(':');
  if (colon < 0) throw invalidKey(place, 'expected id:key, and found no colon');
  const at = entry.indexOf('@', colon);
  const id = entry.slice(0, colon).trim();
  const keyText = entry.slice(colon + 1, at < 0 ? undefined : at).trim();
  if (/^<.*>$|replace.?(?:me|with)|change.?me/i.test(keyText) && !decodesToKey(keyText)) {
    throw invalidKey(place, 'this is a placeholder, not a key. Make one with "sealpack keygen"');
  }
  if (id === keyText || (decodesToKey(id) && !decodesToKey(keyText))) {
    throw invalidKey(place, 'a key stands where the id should. Write id:key');
  }
  if (!isKeyId(id)) throw invalidKey(place, `the id is not valid; ${KEY_ID_RULE}`);
  if (keyText.includes(':')) throw invalidKey(place, 'there is a second colon. Put a comma between entries');
  const bytes = decodeKey(keyText);
  if (!bytes?.length)
    throw invalidKey(place, 'the key is missing, cut short, or not base64, base64url or hex');
  return { id, bytes, activeFrom: at < 0 ? undefined : parseTime(entry.slice(at + 1).trim(), place) };
}

function decodeKey(text: string): Uint8Array | undefined {
  return /^(?:[\da-f]{2})+$/i.test(text) ? hexToBytes(text) : fromAnyBase64(text);
}

function decodesToKey(text: string): boolean {
  return decodeKey(text)?.length === 32;
}

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?)? ?(Z|[+-]\d\d:?\d\d)?$/i;

function parseTime(text: string, place: string): Date {
  const [, day, minute, second = '', zone] = TIME.exec(text) ?? [];
  if (day && !zone) {
    throw invalidKey(
      place,
      'the activation time has no zone, so it is ambiguous. Write it like 2027-01-01T00:00:00Z',
    );
  }
  const time = new Date(`${day}T${minute}${second}${zone?.toUpperCase().replace(/(\d\d)(\d\d)/, '$1:$2')}`);
  // Date would turn February 30 into March 2.
  if (!minute || Number.isNaN(time.getTime()) || !new Date(day!).toJSON()?.startsWith(day!)) {
    throw invalidKey(place, 'the activation time is not valid. Write it like 2027-01-01T00:00:00Z');
  }
  return time;
}

export function formatEntry(id: string, bytes: Uint8Array, activeFrom?: Date): string {
  return `${id}:${toBase64url(bytes)}${activeFrom ? `@${activeFrom.toISOString()}` : ''}`;
}

/** The first entry whose time has come. */
export function writingEntry<T extends { activeFrom: Date | undefined }>(
  entries: readonly T[],
): T | undefined {
  for (const entry of entries) {
    if (!entry.activeFrom || entry.activeFrom.getTime() <= Date.now()) return entry;
  }
  return undefined;
}

export function noActiveKey(): SealpackError {
  return invalidKey(
    'Keyring',
    `no key is active yet. Keep the old key until the new one is. ${UNQUOTED_HINT}`,
  );
}

/** The rules for a keyring as a whole, whether its keys are wrapped or not. */
export function checkEntries(entries: readonly { id: string; place: string }[]): void {
  if (entries.length === 0)
    throw invalidKey('Keyring', `it holds no key. Make one with "npx sealpack keygen". ${UNQUOTED_HINT}`);
  const ids = new Set<string>();
  for (const { id, place } of entries) {
    if (ids.has(id)) throw invalidKey(place, 'this is a duplicate of an earlier id. Give each key its own');
    ids.add(id);
  }
}
