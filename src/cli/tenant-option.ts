// --tenant: a command works with one tenant's keys, which the keyring opens in the store of tenant keys.
import type { Command } from 'commander';
import { usageError } from '../base/errors.js';
import type { ListingKeyProvider } from '../keys/key.js';
import type { Serializer } from '../serializer.js';
import { SealedStore } from '../store/sealed-store.js';
import { TenantKeys, type TenantStatus } from '../tenants/tenant-keys.js';
import type { LoadedKeys } from './key-options.js';
import { type OutputOptions, commandError, print, printNotice } from './output.js';
import { type StoreOptions, withStore } from './store-url.js';

export interface TenantOptions extends StoreOptions {
  tenant?: string;
  tenantNamespace?: string;
  tenantStore?: string;
  tenantTable?: string;
  tenantKeyPrefix?: string;
}

export interface Tenant {
  provider: ListingKeyProvider;
  status: TenantStatus;
}

/** `defaultStore` says where the tenant's keys are without --tenant-store. */
export function addTenantOptions(command: Command, defaultStore: string): Command {
  return command
    .option('--tenant <name>', "use this tenant's keys; the keyring is then the root keyring")
    .option('--tenant-namespace <name>', 'the namespace of the tenant key store')
    .option('--tenant-store <url>', `where that store is (default: ${defaultStore})`)
    .option('--tenant-table <name>', 'its SQL table')
    .option('--tenant-key-prefix <text>', 'its Redis key prefix');
}

/** `url` is the command's own store. Without --tenant, `use` gets undefined. */
export async function withTenant<T>(
  root: Serializer,
  url: string | undefined,
  options: TenantOptions,
  use: (tenant: Tenant | undefined) => Promise<T>,
): Promise<T> {
  const { tenant, tenantNamespace, tenantStore, tenantTable, tenantKeyPrefix } = options;
  if (tenant === undefined) {
    if ((tenantNamespace ?? tenantStore ?? tenantTable ?? tenantKeyPrefix) === undefined)
      return use(undefined);
    throw usageError('Name the tenant with --tenant.');
  }
  if (tenantNamespace === undefined)
    throw usageError('--tenant needs --tenant-namespace, the namespace of the store of tenant keys.');
  const inherited: StoreOptions = tenantStore === undefined ? options : {};
  const place = { table: tenantTable ?? inherited.table, keyPrefix: tenantKeyPrefix ?? inherited.keyPrefix };

  return withStore(tenantStore ?? url, place, async (backend) => {
    const store = new SealedStore({ serializer: root, backend, namespace: tenantNamespace });
    const tenants = new TenantKeys({ store });
    const status = await tenants.status(tenant);
    if (status.state === 'absent') {
      const message = 'There is no such tenant. Check its name, --tenant-namespace and --tenant-store.';
      throw commandError('ERR_NOT_FOUND', message);
    }
    return use({ provider: tenants.keysOf(tenant), status });
  });
}

/** For a rotation to the tenant's current key. */
export function keysOfTenant(root: Serializer, { provider, status }: Tenant): LoadedKeys {
  // A tenant's newest key writes at once, whatever this machine's clock says.
  const keyring = status.keys.map(({ id }) => ({ id, activeFrom: undefined }));
  return { serializer: root.withKeys(provider), provider, keyring };
}

export function reportNothingToRotate(options: OutputOptions): void {
  printNotice(
    options,
    'SEALPACK_TENANT_ERASED',
    'This tenant was erased, so it has no records to re-encrypt.',
  );
  print(options, { scanned: 0, rotated: 0, failed: 0 }, ['0 scanned, 0 rotated, 0 failed']);
}
