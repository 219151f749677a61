import { type Command, Option } from 'commander';
import { usageError } from '../../base/errors.js';
import type { Serializer } from '../../serializer.js';
import type { Backend } from '../../store/backend.js';
import { checkNamespace } from '../../store/location.js';
import { type RotationProgress, rotateAll, totalOf } from '../../store/rotation.js';
import { RecordTable } from '../../store/record-table.js';
import { isTenantKeyId, markOf } from '../../tenants/record.js';
import { type KeyOptions, type LoadedKeys, addSealingOptions, loadKeys } from '../key-options.js';
import { type OutputOptions, counted, printError, printNotice } from '../output.js';
import { Progress, interruption } from '../progress.js';
import { announceTarget, reportRotation } from '../rotation-report.js';
import { type OtherPrefixes, withStore } from '../store-url.js';
import {
  type Tenant,
  type TenantOptions,
  addTenantOptions,
  keysOfTenant,
  reportNothingToRotate,
  withTenant,
} from '../tenant-option.js';
import { type Census, censusOf, pointOutIfEmpty, pointOutOtherPrefixes, totalsOf } from './census.js';

interface Options extends KeyOptions, TenantOptions, OutputOptions {
  namespace?: string;
  all?: boolean;
}

interface Keys extends LoadedKeys {
  /** False for a key whose records are another run's job, and so no failure of this one. */
  covers(keyId: string): boolean;
}

/** A root rotation moves the tenants' keys, and has nothing to do for the records under those. */
function rootKeys(keys: LoadedKeys): Keys {
  const covers = (keyId: string): boolean =>
    !isTenantKeyId(keyId) || keys.keyring.some(({ id }) => id === keyId);
  return { ...keys, covers };
}

function tenantKeys(root: Serializer, tenant: Tenant): Keys {
  const mark = markOf(tenant.status.keys[0]!.id);
  // A record under a key that was retired or lost is still this tenant's, and must count as failed.
  return { ...keysOfTenant(root, tenant), covers: (keyId) => markOf(keyId) === mark };
}

/** Returns the number of records that the run covers. */
function pointOutOtherKeys(census: Census, { covers }: Keys, options: Options): number {
  const totals = totalsOf(census);
  const records = totalOf(Object.fromEntries(Object.entries(totals).filter(([keyId]) => !covers(keyId))));
  if (records > 0) {
    const whose =
      options.tenant === undefined
        ? "tenants' keys, which --tenant re-encrypts"
        : "other keys than this tenant's";
    const message = `This run leaves out ${counted(records, 'record')} under ${whose}.`;
    printNotice(options, 'SEALPACK_OTHER_KEYS', message, { records });
  }
  return totalOf(totals) - records;
}

async function rotateNamespaces(
  keys: Keys,
  backend: Backend,
  census: Census,
  options: Options,
): Promise<RotationProgress> {
  const progress = new Progress(pointOutOtherKeys(census, keys, options), options);
  const total = { scanned: 0, rotated: 0, failed: 0 };
  const run = {
    covers: keys.covers,
    signal: interruption(),
    onProgress: ({ scanned }: RotationProgress): void => progress.show(total.scanned + scanned),
  };
  try {
    for (const { namespace } of census) {
      const table = new RecordTable(backend, namespace, undefined);
      const result = await rotateAll(keys.serializer, table, run, (error) =>
        printError(options, error, namespace),
      );
      total.scanned += result.scanned;
      total.rotated += result.rotated;
      total.failed += result.failed;
    }
    return total;
  } finally {
    progress.end();
  }
}

async function rotateStore(
  keys: Keys,
  backend: Backend,
  otherPrefixes: OtherPrefixes,
  options: Options,
): Promise<void> {
  const { namespace } = options;
  // Counting first gives the bar its length.
  const census = await censusOf(backend, namespace);
  if (totalOf(totalsOf(census)) === 0) await pointOutIfEmpty(backend, otherPrefixes, options);
  else await pointOutOtherPrefixes(otherPrefixes, options);
  const target = announceTarget(options, keys.keyring);
  await reportRotation(options, keys, target, await rotateNamespaces(keys, backend, census, options));
}

async function rotate(url: string | undefined, options: Options): Promise<void> {
  const { namespace, all } = options;
  if (!all && namespace === undefined)
    throw usageError('Give --namespace NAME, or --all for every namespace.');
  if (!all) checkNamespace(namespace);
  const root = await loadKeys(options);
  await withTenant(root.serializer, url, options, async (tenant) => {
    if (tenant?.status.state === 'erased') return reportNothingToRotate(options);
    const keys = tenant ? tenantKeys(root.serializer, tenant) : rootKeys(root);
    await withStore(url, options, (backend, otherPrefixes) =>
      rotateStore(keys, backend, otherPrefixes, options),
    );
  });
}

export function addStoreRotate(command: Command): void {
  command
    .description('re-encrypt one store with the current key, online; safe to interrupt')
    .option('--namespace <name>', "the store's namespace")
    .addOption(new Option('--all', 'every namespace').conflicts('namespace'))
    .action(rotate);
  addTenantOptions(addSealingOptions(command), 'this store');
}
