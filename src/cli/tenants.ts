import { type Command, InvalidArgumentError } from 'commander';
import { usageError } from '../base/errors.js';
import type { Config } from '../config/config.js';
import { checkNotCached, checkRetirement } from '../config/removal.js';
import { SealedStore } from '../store/sealed-store.js';
import {
  DEFAULT_CACHE_FOR,
  type TenantKeyStatus,
  TenantKeys,
  type TenantStatus,
} from '../tenants/tenant-keys.js';
import { type ConfigOptions, addConfigOption, loadConfig, loadConfigForRemoval } from './config-file.js';
import { confirmByTyping } from './confirm.js';
import { type KeyOptions, addSealingOptions, keyringPath, loadKeys } from './key-options.js';
import { type OutputOptions, commandError, print } from './output.js';
import { type StoreOptions, URL_HELP, addStoreOptions, withStore } from './store-url.js';

interface Options extends KeyOptions, StoreOptions, ConfigOptions, OutputOptions {
  namespace?: string;
  /** Milliseconds, though it is given in seconds. */
  cacheFor?: number;
  search?: boolean;
  yes?: boolean;
  force?: boolean;
}

type Use = (tenants: TenantKeys, status: TenantStatus, config?: Config) => Promise<void> | void;

/** The key store is the one that --namespace and its companions describe, or else the configuration's. */
async function withTenant(
  tenant: string,
  url: string | undefined,
  options: Options,
  use: Use,
): Promise<void> {
  const { namespace, cacheFor } = options;
  if (namespace !== undefined) {
    const { serializer } = await loadKeys(options);
    return withStore(url, options, async (backend) => {
      const tenants = new TenantKeys({
        store: new SealedStore({ serializer, backend, namespace }),
        cacheFor,
      });
      await use(tenants, await tenants.status(tenant));
    });
  }
  const companions = [url, options.table, options.keyPrefix, keyringPath(options), options.wrap, cacheFor];
  if (companions.some((given) => given !== undefined))
    throw usageError(
      'A URL, a keyring or --cache-for needs --namespace, the namespace of the tenant key store.',
    );
  const config = await loadConfig(options);
  if (!config?.tenants)
    throw usageError('Add tenants to the configuration file, or give --namespace for the tenant key store.');
  await use(config.tenants.keys, await config.tenants.keys.status(tenant), config);
}

/** A wrong name, namespace or URL must not end in a report of success. */
function checkPresent({ state }: TenantStatus, advice = ''): void {
  if (state !== 'absent') return;
  const message = `The key store has no such tenant. Check the name, and that this is the right key store.${advice}`;
  throw commandError('ERR_NOT_FOUND', message);
}

function keyLines(keys: TenantKeyStatus[], kind: string): string[] {
  const writer = keys.findIndex(({ writes }) => writes);
  return keys.map(({ id, activeFrom }, index) => {
    const role = ['staged', 'writes', 'reads'][Math.sign(index - writer) + 1]!;
    return `${id.padEnd(17)}  ${kind.padEnd(6)}  ${role.padEnd(6)}  from ${activeFrom.toISOString()}`;
  });
}

function show(tenant: string, url: string | undefined, options: Options): Promise<void> {
  return withTenant(tenant, url, options, (_tenants, status) => {
    checkPresent(status);
    const lines = status.erasedAt
      ? [`Erased at ${status.erasedAt.toISOString()}.`]
      : [...keyLines(status.keys, 'data'), ...keyLines(status.searchKeys, 'search')];
    print(options, { tenant, ...status }, lines);
  });
}

function rotate(tenant: string, url: string | undefined, options: Options): Promise<void> {
  return withTenant(tenant, url, options, async (tenants, status) => {
    checkPresent(status);
    const keyId = await (options.search ? tenants.rotateSearchKey(tenant) : tenants.rotate(tenant));
    const seconds = ((options.search ? 2 : 1) * tenants.cacheFor) / 1000;
    const line = `Added ${keyId}. In ${seconds} seconds it is the current key in every process. Then run \`sealpack reencrypt\`.`;
    print(options, { tenant, keyId }, [line]);
  });
}

function retire(tenant: string, keyId: string, url: string | undefined, options: Options): Promise<void> {
  return withTenant(tenant, url, options, async (tenants, status, loaded) => {
    checkPresent(status);
    const config = options.force
      ? undefined
      : (loaded ?? (await loadConfigForRemoval(options, keyringPath(options))));
    if (config) await checkRetirement(config, tenants, tenant, keyId);
    else if (!options.force) checkNotCached(status, keyId, tenants.cacheFor);
    await tenants.retire(tenant, keyId);
    print(options, { tenant, retired: keyId, checked: config !== undefined }, [
      `Retired ${keyId}. ${config ? 'No listed place uses it.' : 'This has not looked for records that use it.'}`,
    ]);
  });
}

function erase(tenant: string, url: string | undefined, options: Options): Promise<void> {
  return withTenant(tenant, url, options, async (tenants, status) => {
    if (!options.force) checkPresent(status, ' To bar a tenant that has no keys, give --force.');
    if (!options.yes && status.state !== 'erased')
      await confirmByTyping(`This destroys all data of ${tenant} for good. Type the name again:`, tenant);
    const hadKeys = await tenants.erase(tenant);
    const { erasedAt } = await tenants.status(tenant);
    print(options, { tenant, state: 'erased', erasedAt, hadKeys }, [
      `Erased at ${erasedAt?.toISOString()}. Running processes follow within cacheFor.`,
      'A backup of this store still has the keys, until the root key of its time is destroyed too.',
    ]);
  });
}

function milliseconds(seconds: string): number {
  if (!/^\d{1,9}(?:\.\d+)?$/.test(seconds)) throw new InvalidArgumentError('Give a number of seconds.');
  return Number(seconds) * 1000;
}

export function addTenantCommands(program: Command): void {
  const tenants = program.command('tenants').description("show, rotate and erase a tenant's keys");
  function onTenant(usage: string, description: string): Command {
    const command = tenants
      .command(usage)
      .description(description)
      .argument('[url]', URL_HELP)
      .option('--namespace <name>', 'without a configuration file: the namespace of the tenant key store');
    return addSealingOptions(addStoreOptions(addConfigOption(command)));
  }
  const cacheForHelp = `with --namespace: your application's cacheFor, in seconds (default: ${DEFAULT_CACHE_FOR / 1000})`;

  onTenant('show <tenant>', "list a tenant's key ids, or say when it was erased").action(show);
  onTenant('rotate <tenant>', 'give a tenant a new key')
    .option('--search', 'a new search key, in place of a data key')
    .option('--cache-for <seconds>', cacheForHelp, milliseconds)
    .action(rotate);
  onTenant(
    'retire <tenant> <key-id>',
    "destroy a tenant's old key; with a configuration file, only if no place uses it",
  )
    .option('--force', 'do not check first; data that still uses the key is lost')
    .option('--cache-for <seconds>', cacheForHelp, milliseconds)
    .action(retire);
  onTenant('erase <tenant>', "crypto-shredding: destroy a tenant's keys, and so all its data")
    .option('--yes', "do not ask for the tenant's name again")
    .option('--force', 'also if the store has no keys of this tenant')
    .action(erase);
}
