// Edits of a keyring's text that leave its comments and layout alone. Each reads its result back.
import { equalBytes } from '@noble/ciphers/utils.js';
import { invalidKey } from '../../keys/key.js';
import { type KeyringEntry, formatEntry, parseEntries } from '../../keys/keyring-text.js';

export interface KeyringText {
  text: string;
  entries: KeyringEntry[];
}

export type Entry = Pick<KeyringEntry, 'id' | 'bytes' | 'activeFrom'>;

export function sameEntries(some: readonly Entry[], others: readonly Entry[]): boolean {
  const same = (a: Entry, b: Entry): boolean =>
    a.id === b.id && equalBytes(a.bytes, b.bytes) && a.activeFrom?.getTime() === b.activeFrom?.getTime();
  return some.length === others.length && some.every((entry, index) => same(entry, others[index]!));
}

/** A line more or less can change where a comment ends, and so hide a key or bring one back. */
function verified(edited: string, expected: readonly Entry[]): string {
  if (sameEntries(parseEntries(edited), expected)) return edited;
  throw invalidKey(
    'Keyring',
    'this edit would change other keys too, so nothing was written. Put each entry on a line of its own, with no \\n in a comment',
  );
}

function lineStart(text: string, position: number): number {
  if (position === 0) return 0;
  return Math.max(text.lastIndexOf('\n', position - 1), text.lastIndexOf('\r', position - 1)) + 1;
}

function separatorAt(text: string, position: number): string {
  const indent = text.slice(lineStart(text, position), position);
  // After NAME= or a quote, the keyring is one value and must stay on its line.
  if (indent.trim() !== '') return ',';
  // Only in text of one line does a literal \n end a comment.
  if (/\\[rn]/.test(text) && !/[\r\n]/.test(text.trim())) return ',';
  return (/\r\n?|\n/.exec(text)?.[0] ?? '\n') + indent;
}

export function withEntryFirst({ text, entries }: KeyringText, entry: Entry): string {
  const { start } = entries[0]!;
  const added = formatEntry(entry.id, entry.bytes, entry.activeFrom) + separatorAt(text, start);
  return verified(text.slice(0, start) + added + text.slice(start), [entry, ...entries]);
}

function cutOut(text: string, { start, end }: KeyringEntry): string {
  const before = text.slice(0, start);
  const after = text.slice(end);
  if (/^[ \t]*,/.test(after)) return before + after.replace(/^[ \t]*,[ \t]*/, '');
  const line = lineStart(text, start);
  if (before.slice(line).trim() === '')
    return before.slice(0, line) + after.replace(/^[ \t]*(?:\r\n?|\n)?/, '');
  return before.replace(/,[ \t]*$/, '') + after;
}

export function withoutEntry({ text, entries }: KeyringText, removed: KeyringEntry): string {
  return verified(
    cutOut(text, removed),
    entries.filter((entry) => entry !== removed),
  );
}

/** Puts each of `replacements` where the entry at its index stands. */
export function withEntries({ text, entries }: KeyringText, replacements: readonly Entry[]): string {
  let edited = '';
  let copied = 0;
  for (const [index, { start, end }] of entries.entries()) {
    const { id, bytes, activeFrom } = replacements[index]!;
    edited += text.slice(copied, start) + formatEntry(id, bytes, activeFrom);
    copied = end;
  }
  return verified(edited + text.slice(copied), replacements);
}
