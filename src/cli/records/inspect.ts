import type { Command } from 'commander';
import { DEFAULT_LIMITS } from '../../base/limits.js';
import { toJson } from '../../graph/views/json-view.js';
import { inspect } from '../../graph/views/inspect.js';
import { RECORD_HELP, readRecord } from '../input.js';
import { type OutputOptions, print } from '../output.js';

async function inspectFile(
  file: string | undefined,
  options: OutputOptions & { maxValues?: number },
): Promise<void> {
  const { record, term } = await readRecord(file, DEFAULT_LIMITS);
  const info = inspect(record, { limits: { maxValues: options.maxValues } });
  const clear = toJson(info.clear, DEFAULT_LIMITS);
  print(options, { ...info, clear, ...(term && { term }) }, [
    `key      ${info.keyId}`,
    `suite    ${info.suite}`,
    `classes  ${info.classes.join(', ') || 'none'}`,
    `expires  ${info.expiresAt?.toISOString() ?? 'never'}`,
    ...(term ? [`term     ${term}`] : []),
    ...`clear    ${JSON.stringify(clear, undefined, 2)}`.split('\n'),
    'Read without a key, so none of this is authenticated.',
  ]);
}

export function addInspectCommand(program: Command): void {
  program
    .command('inspect')
    .description("show a record's key id, classes, expiry and clear fields, without a key")
    .argument('[file]', RECORD_HELP)
    .option('--max-values <count>', 'the most clear values to read (default: 250000)', Number)
    .action(inspectFile);
}
