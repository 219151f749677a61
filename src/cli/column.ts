import { type Command, Option } from 'commander';
import { usageError } from '../base/errors.js';
import { type ColumnLocation, SealedColumn } from '../columns/index.js';
import { openTable } from '../columns/tables/open-table.js';
import { countByKey } from '../columns/usage.js';
import { totalOf } from '../store/rotation.js';
import { checkCellsOpen, checkTerms } from './column-checks.js';
import { withModuleColumn } from './column-module.js';
import { withDatabase } from './database-url.js';
import { type KeyOptions, type LoadedKeys, addSealingOptions, keyringFrom, loadKeys } from './key-options.js';
import { EXIT, type OutputOptions, print, printError, printNotice } from './output.js';
import { Progress, interruption } from './progress.js';
import { announceTarget } from './rotation-report.js';

interface Options extends KeyOptions, OutputOptions {
  schema?: string;
  table: string;
  column: string;
  primaryKey?: string[];
  where?: string[];
  batchSize?: string;
  name?: string;
  module?: string;
  tenant?: string;
  tenantColumn?: string;
  allRows?: boolean;
  searchKeys?: string;
  normalize?: string;
  search?: boolean;
  bindRows?: boolean;
  removeTerms?: boolean;
  writePlaintext?: boolean;
}

const SEARCH_KEYS_VARIABLE = 'SEALPACK_SEARCH_KEYS';

const NORMALIZATIONS = new Map<string, (text: string) => string>([
  ['none', (text) => text],
  ['trim', (text) => text.trim()],
  ['lowercase', (text) => text.toLowerCase()],
  ['uppercase', (text) => text.toUpperCase()],
  ['nfc', (text) => text.normalize('NFC')],
  ['nfkc', (text) => text.normalize('NFKC')],
]);
const NORMALIZATION_NAMES = [...NORMALIZATIONS.keys()].join(', ');

function normalizerOf(list: string): (text: string) => string {
  const steps = list.split(',').map((name) => {
    const step = NORMALIZATIONS.get(name);
    if (!step)
      throw usageError(
        `--normalize takes a list of ${NORMALIZATION_NAMES}. For another rule, give --module.`,
      );
    return step;
  });
  return (text) => steps.reduce((result, step) => step(result), text);
}

async function columnFromOptions(options: Options): Promise<{ column: SealedColumn; keys: LoadedKeys }> {
  const { table, column, name = `${table}.${column}`, searchKeys, normalize, wrap, writePlaintext } = options;
  if (searchKeys !== undefined && normalize === undefined) {
    throw usageError('--search-keys needs --normalize, with the rule that your application uses, or "none".');
  }
  const search =
    normalize === undefined
      ? undefined
      : {
          normalize: normalizerOf(normalize),
          keys: await keyringFrom({ keys: searchKeys, wrap }, SEARCH_KEYS_VARIABLE),
        };
  const keys = await loadKeys(options);
  const plaintext = { readPlaintext: writePlaintext, writePlaintext };
  return { column: new SealedColumn({ serializer: keys.serializer, name, search, ...plaintext }), keys };
}

/** `keys` are those of the options. A module has its own. */
async function withColumn(
  options: Options,
  use: (column: SealedColumn, keys?: LoadedKeys) => Promise<void>,
): Promise<void> {
  const { table, column, name = `${table}.${column}`, module, tenant } = options;
  if (module !== undefined) return withModuleColumn(module, { name, tenant }, use);
  if (tenant !== undefined) throw usageError('--tenant needs --module, with the column of your application.');
  const made = await columnFromOptions(options);
  return use(made.column, made.keys);
}

function conditionsOf({ where = [], tenant, tenantColumn }: Options): Record<string, string> {
  const conditions = where.map((condition) => {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(condition) ?? [];
    if (name === undefined) throw usageError('--where takes COLUMN=VALUE.');
    return [name, value!];
  });
  if (tenantColumn !== undefined) {
    if (tenant === undefined) throw usageError('Name the tenant with --tenant.');
    conditions.push([tenantColumn, tenant]);
  }
  const byName = Object.fromEntries(conditions);
  if (Object.keys(byName).length < conditions.length) throw usageError('--where names a column twice.');
  return byName;
}

function withLocation<T>(
  url: string | undefined,
  options: Options,
  use: (location: ColumnLocation) => Promise<T>,
): Promise<T> {
  const { schema, table, column, primaryKey = ['id'] } = options;
  const where = conditionsOf(options);
  const batchSize = options.batchSize === undefined ? undefined : Number(options.batchSize);
  return withDatabase(url, (db) => use({ db, schema, table, column, primaryKey, where, batchSize }));
}

function pointOutIfEmpty(options: Options, total: number): void {
  if (total > 0) return;
  printNotice(options, 'SEALPACK_COLUMN_EMPTY', 'No row has a value in this column. Is the database right?');
}

async function showCounts(
  url: string | undefined,
  options: Options,
  count: typeof countByKey,
): Promise<void> {
  const usage = await withLocation(url, options, count);
  pointOutIfEmpty(options, totalOf(usage));
  const lines = Object.entries(usage).map(([id, cells]) => `${String(cells).padStart(10)}  ${id}`);
  print(options, usage, lines);
}

async function showUsage(url: string | undefined, options: Options): Promise<void> {
  checkTenantRows(options);
  if (!options.search) return showCounts(url, options, countByKey);
  return withColumn(options, (column) => {
    if (!column.isSearchable)
      throw usageError('--search needs --normalize, or a --module whose column has search.');
    return showCounts(url, options, (location) => column.searchKeyUsage(location));
  });
}

/** Other tenants' plaintext would be sealed under this one's key. */
function checkTenantRows({ tenant, tenantColumn, where, allRows }: Options): void {
  if (tenant === undefined || tenantColumn !== undefined || where || allRows) return;
  throw usageError("Say which rows are this tenant's: give --tenant-column, --where or --all-rows.");
}

async function migrate(url: string | undefined, options: Options): Promise<void> {
  checkTenantRows(options);
  return withColumn(options, (column, keys) => migrateColumn(url, options, column, keys));
}

async function migrateColumn(
  url: string | undefined,
  options: Options,
  column: SealedColumn,
  keys: LoadedKeys | undefined,
): Promise<void> {
  const { bindRows, removeTerms } = options;
  await withLocation(url, options, async (location) => {
    const table = await openTable(location);
    const total = await table.count();
    pointOutIfEmpty(options, total);
    if (keys) {
      await checkCellsOpen(column, keys.serializer, table);
      if (column.isSearchable && !column.writesPlaintext && (await table.hasTerms()))
        await checkTerms(column, location);
    }
    const target = keys && !column.writesPlaintext ? announceTarget(options, keys.keyring) : undefined;
    const progress = new Progress(total, options);
    const result = await column
      .migrate({
        ...location,
        bindRows,
        removeTerms,
        signal: interruption(),
        onProgress: ({ scanned }) => progress.show(scanned),
        onError: (error) => printError(options, error),
      })
      .finally(() => progress.end());
    const { scanned, sealed, rotated, decrypted, failed } = result;
    const changed =
      decrypted === undefined ? `${sealed} sealed, ${rotated} rotated` : `${decrypted} decrypted`;
    print(options, { ...result, ...target }, [`${scanned} scanned, ${changed}, ${failed} failed`]);
    if (failed > 0) process.exitCode = EXIT.failed;
  });
}

function addColumnCommand(parent: Command, name: string, description: string): Command {
  const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  const command = parent
    .command(name)
    .description(description)
    .argument('[url]', 'sqlite:FILE, postgres://HOST/DB or mysql://HOST/DB (default: SEALPACK_STORE_URL)')
    .requiredOption('--table <name>', 'the table')
    .requiredOption('--column <name>', 'its column')
    .option('--schema <name>', "the table's schema")
    .option('--primary-key <name>', 'repeat it for a key of several columns (default: id)', collect)
    .option('--where <column=value>', 'only these rows; it may be repeated', collect)
    .option('--batch-size <rows>', 'the rows to take at a time (default: 500)')
    .option('--name <name>', "the SealedColumn's name (default: TABLE.COLUMN)")
    .option('--module <file>', 'a module that exports the SealedColumn, in place of the options for keys')
    .option('--tenant <name>', "work as this tenant, through the module's inTenant(id, work)")
    .option('--tenant-column <name>', "only the rows that have the tenant's name in this column")
    .option('--all-rows', "all of the table's rows are the tenant's")
    .option(
      '--normalize <steps>',
      `the column has search, and normalizes values with these: ${NORMALIZATION_NAMES}`,
    )
    .option('--search-keys <file>', `the search keys (default: ${SEARCH_KEYS_VARIABLE})`);
  addSealingOptions(command);
  const keyOptions = ['keys', 'file', 'wrap', 'suite', 'normalize', 'searchKeys'];
  command.options.find(({ long }) => long === '--module')!.conflicts(keyOptions);
  return command;
}

export function addColumnCommands(program: Command): void {
  const column = program
    .command('column')
    .description('work on an encrypted column in PostgreSQL, MySQL or SQLite');
  addColumnCommand(column, 'usage', 'count the values under each key, and the plaintext; needs no key')
    .option('--search', 'count by search key instead; this needs the keys')
    .action(showUsage);
  addColumnCommand(
    column,
    'migrate',
    'encrypt plaintext and re-encrypt values under the current keys, online; run it again to resume',
  )
    .option('--bind-rows', "bind each value to its row's primary key")
    .option('--no-bind-rows', 'encrypt plaintext without a binding, although other values have one')
    .option('--remove-terms', 'remove the blind indexes')
    .addOption(
      new Option('--write-plaintext', 'decrypt the column, whose values must be strings').conflicts('module'),
    )
    .action(migrate);
}
