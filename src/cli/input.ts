// What commands read from a file or from standard input.
import { createInterface } from 'node:readline';
import { joinBytes } from '../base/bytes.js';
import { usageError } from '../base/errors.js';
import { DEFAULT_LIMITS, type Limits, limitError } from '../base/limits.js';
import { decodeText } from '../keys/keyring-text.js';
import { readRecordFile } from '../node/record-file.js';
import { type PrintedRecord, printedRecord } from './records/printed-record.js';

export const RECORD_HELP =
  "a record as bytes, hex, base64, a document or a column's value (default: standard input)";

async function readStandardInput(limits: Limits): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of process.stdin) {
    length += chunk.length;
    if (length > 4 * limits.maxBytes) throw limitError('maxBytes', limits);
    chunks.push(chunk);
  }
  return joinBytes(chunks);
}

export async function readRecord(file: string | undefined, limits: Limits): Promise<PrintedRecord> {
  if (file !== undefined && file !== '-') return printedRecord(await readRecordFile(file, limits));
  if (process.stdin.isTTY) throw usageError('Give a file, or pipe a record in.');
  return printedRecord(await readStandardInput(limits));
}

/** Undefined if the input ends first. */
export async function readLine(prompt: string): Promise<string | undefined> {
  if (process.stdin.isTTY) process.stderr.write(`${prompt} `);
  const lines = createInterface({ input: process.stdin, terminal: false });
  const { value } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  return value;
}

/** An id may be a session's secret, so it is no argument. Only the last line end is dropped: an id may hold any text. */
export async function readId(): Promise<string> {
  const id = process.stdin.isTTY
    ? await readLine('Id:')
    : decodeText(await readStandardInput(DEFAULT_LIMITS)).replace(/\r?\n$/, '');
  if (!id) throw usageError('Give the id on standard input.');
  return id;
}
