import { type Command, Option } from 'commander';
import { usageError } from '../../base/errors.js';
import { HASH_LENGTH, checkNamespace, contextAt, hashId } from '../../store/location.js';
import { RecordTable } from '../../store/record-table.js';
import { readId } from '../input.js';
import { type KeyOptions, addOpeningOptions, readerFrom } from '../key-options.js';
import { type OutputOptions, commandError } from '../output.js';
import { printContent } from '../records/content.js';
import { pointOutIfEmpty } from './census.js';
import { withStore } from '../store-url.js';
import { type TenantOptions, addTenantOptions, withTenant } from '../tenant-option.js';

interface Options extends KeyOptions, TenantOptions, OutputOptions {
  namespace: string;
  hash?: string;
}

/** It also takes a whole Redis key. A wrong value is not repeated, since it may be the id itself. */
function parseHash(text: string): string {
  const hash = text.slice(text.lastIndexOf(':') + 1);
  if (hash.length === HASH_LENGTH && /^[\w-]+$/.test(hash)) return hash;
  throw usageError(`--hash takes the ${HASH_LENGTH} characters that the store keeps in place of an id.`);
}

export const hashOption = (help: string): Option => new Option('--hash <hash>', help).argParser(parseHash);

/** Unlike a store's own get, it writes nothing: a record under an old key stays there. */
async function get(url: string | undefined, options: Options): Promise<void> {
  const { namespace } = options;
  checkNamespace(namespace);
  const root = await readerFrom(options);
  const hash = options.hash ?? hashId(namespace, await readId());
  const record = await withStore(url, options, async (backend, otherPrefixes) => {
    const found = await new RecordTable(backend, namespace, undefined).get(hash);
    if (!found) await pointOutIfEmpty(backend, otherPrefixes, options);
    return found;
  });
  if (!record) throw commandError('ERR_NOT_FOUND', 'This namespace has no such entry. It may have expired.');
  await withTenant(root, url, options, (tenant) =>
    printContent(options, tenant ? root.withKeys(tenant.provider) : root, record, contextAt(namespace, hash)),
  );
}

export function addStoreGet(command: Command): void {
  command
    .description("show one record's content as JSON; the id comes on standard input")
    .requiredOption('--namespace <name>', "the store's namespace")
    .addOption(hashOption("in place of the id: the entry's id_hash in SQL, or the end of its Redis key"))
    .action(get);
  addTenantOptions(addOpeningOptions(command), 'this store');
}
