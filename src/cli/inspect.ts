import type { Command } from 'commander';
import { joinBytes } from '../base/bytes.js';
import { usageError } from '../base/errors.js';
import { DEFAULT_LIMITS, limitError } from '../base/limits.js';
import { toJson } from '../graph/views/json-view.js';
import { inspect } from '../graph/views/record-forms.js';
import { readRecordFile } from '../node/record-file.js';
import { isStream } from '../stream/frames.js';
import { type OutputOptions, print } from './output.js';
import { savedRecord } from './record-forms.js';

async function readStandardInput(): Promise<Uint8Array> {
  if (process.stdin.isTTY) throw usageError('Give a file, or pipe a record in.');
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of process.stdin) {
    if ((length += chunk.length) > 4 * DEFAULT_LIMITS.maxBytes) throw limitError('maxBytes', DEFAULT_LIMITS);
    chunks.push(chunk);
  }
  return joinBytes(chunks);
}

async function inspectFile(
  file: string | undefined,
  options: OutputOptions & { maxValues?: number },
): Promise<void> {
  const content =
    file === undefined || file === '-'
      ? await readStandardInput()
      : await readRecordFile(file, DEFAULT_LIMITS);
  if (isStream(content)) throw usageError('This is a stream of records. inspect shows single records.');
  const info = inspect(savedRecord(content).record, { limits: { maxValues: options.maxValues } });
  const clear = toJson(info.clear, DEFAULT_LIMITS);
  print(options, { ...info, clear }, [
    `key      ${info.keyId}`,
    `suite    ${info.suite}`,
    `classes  ${info.classes.join(', ') || 'none'}`,
    `expires  ${info.expiresAt?.toISOString() ?? 'never'}`,
    ...`clear    ${JSON.stringify(clear, undefined, 2)}`.split('\n'),
    'Read without a key, so none of this is authenticated.',
  ]);
}

export function addInspectCommand(program: Command): void {
  program
    .command('inspect')
    .description("show a record's key id, classes, expiry and clear fields, without a key")
    .argument('[file]', 'a record as bytes, text or a document (default: standard input)')
    .option('--max-values <count>', 'the most clear values to read (default: 250000)', Number)
    .action(inspectFile);
}
