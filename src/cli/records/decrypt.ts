import { type Command, Option } from 'commander';
import { SealpackError, hasCode, usageError } from '../../base/errors.js';
import { DEFAULT_LIMITS } from '../../base/limits.js';
import { cellContext } from '../../columns/cell.js';
import { readRecordFile } from '../../node/record-file.js';
import type { Context } from '../../record/context.js';
import { checkNamespace, contextAt } from '../../store/location.js';
import { RECORD_HELP, readRecord } from '../input.js';
import { type KeyOptions, addOpeningOptions, readerFrom } from '../key-options.js';
import type { OutputOptions } from '../output.js';
import { type TenantOptions, addTenantOptions, withTenant } from '../tenant-option.js';
import { printContent } from './content.js';
import { hashOption } from '../store/get.js';

interface Options extends KeyOptions, TenantOptions, OutputOptions {
  context?: string;
  contextFile?: string;
  column?: string;
  row?: string;
  namespace?: string;
  hash?: string;
}

function checkPairs({ column, row, namespace, hash }: Options): void {
  if (row !== undefined && column === undefined) throw usageError('--row needs --column.');
  if ((namespace === undefined) !== (hash === undefined))
    throw usageError('--namespace and --hash go together.');
  if (namespace !== undefined) checkNamespace(namespace);
}

async function contextOf(options: Options, term: string): Promise<Context | undefined> {
  const { context, contextFile, column, row, namespace, hash } = options;
  if (column !== undefined) return cellContext(column, term, row);
  if (term)
    throw usageError("This is a column's cell. Give the column's name, such as --column users.email.");
  if (namespace !== undefined) return contextAt(namespace, hash!);
  return contextFile === undefined ? context : readRecordFile(contextFile, DEFAULT_LIMITS);
}

function contextHint({ column, row }: Options, context: Context | undefined): string {
  if (column !== undefined && row === undefined) return ' If the cell is bound to its row, give --row.';
  if (context !== undefined) return '';
  return " Give --context; for a store's record, --namespace and --hash; for a cell, --column.";
}

async function decrypt(file: string | undefined, options: Options): Promise<void> {
  checkPairs(options);
  const root = await readerFrom(options);
  const { record, term } = await readRecord(file, root.limits);
  const context = await contextOf(options, term);
  await withTenant(root, undefined, options, (tenant) =>
    printContent(options, tenant ? root.withKeys(tenant.provider) : root, record, context),
  ).catch((error: unknown) => {
    if (!hasCode(error, 'ERR_AUTHENTICATION')) throw error;
    throw new SealpackError(error.code, error.message + contextHint(options, context));
  });
}

export function addDecryptCommand(program: Command): void {
  const contexts = ['context', 'contextFile', 'column', 'namespace'];
  const oneOfContexts = (flags: string, help: string): Option => {
    const option = new Option(flags, help);
    return option.conflicts(contexts.filter((name) => name !== option.attributeName()));
  };
  const command = program
    .command('decrypt')
    .description("show a record's content as JSON; needs its key, and no classes")
    .argument('[file]', RECORD_HELP)
    .addOption(oneOfContexts('--context <text>', 'the context that it was written with'))
    .addOption(oneOfContexts('--context-file <file>', 'the same, as the exact bytes of a file'))
    .addOption(
      oneOfContexts('--column <name>', "for a column's value: the column's name, such as users.email"),
    )
    .option('--row <id>', "for a column's value that is bound to its row")
    .addOption(oneOfContexts('--namespace <name>', "for a store's record: its namespace"))
    .addOption(hashOption("for a store's record: its id_hash in SQL, or the end of its Redis key"))
    .action(decrypt);
  addTenantOptions(addOpeningOptions(command), 'SEALPACK_STORE_URL');
}
