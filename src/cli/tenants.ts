import { type Command, InvalidArgumentError } from 'commander';
import { SealedStore } from '../store/sealed-store.js';
import {
  DEFAULT_CACHE_FOR,
  type TenantKeyStatus,
  TenantKeys,
  type TenantStatus,
} from '../tenants/tenant-keys.js';
import { mayStillWrite } from '../tenants/record.js';
import { confirmByTyping } from './confirm.js';
import { type KeyOptions, addSealingOptions, loadKeys } from './key-options.js';
import { type OutputOptions, commandError, print } from './output.js';
import { type StoreOptions, URL_HELP, addStoreOptions, withStore } from './store-url.js';

interface Options extends KeyOptions, StoreOptions, OutputOptions {
  namespace: string;
  /** Milliseconds, though it is given in seconds. */
  cacheFor?: number;
  search?: boolean;
  yes?: boolean;
  force?: boolean;
}

type Use = (tenants: TenantKeys, status: TenantStatus) => Promise<void> | void;

async function withTenant(
  tenant: string,
  url: string | undefined,
  options: Options,
  use: Use,
): Promise<void> {
  const { serializer } = await loadKeys(options);
  await withStore(url, options, async (backend) => {
    const store = new SealedStore({ serializer, backend, namespace: options.namespace });
    const tenants = new TenantKeys({ store, cacheFor: options.cacheFor });
    await use(tenants, await tenants.status(tenant));
  });
}

/** A wrong name, namespace or URL must not end in a report of success. */
function checkPresent({ state }: TenantStatus, advice = ''): void {
  if (state !== 'absent') return;
  const message = `This store has no such tenant. Check the name, --namespace and the URL.${advice}`;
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
    const when = options.search ? 'after twice' : 'within';
    const line = `Added ${keyId}. Every process writes with it ${when} cacheFor. Then move the records to it.`;
    print(options, { tenant, keyId }, [line]);
  });
}

function retire(tenant: string, keyId: string, url: string | undefined, options: Options): Promise<void> {
  return withTenant(tenant, url, options, async (tenants, status) => {
    checkPresent(status);
    const keys = status.keys.map(({ id, activeFrom }) => ({ id, activeFrom: activeFrom.getTime() }));
    if (mayStillWrite({ keys }, keyId, Date.now(), options.cacheFor ?? DEFAULT_CACHE_FOR)) {
      throw commandError(
        'ERR_KEY_IN_USE',
        'A process may still write with this key. Wait for cacheFor after the rotation, and move its records.',
      );
    }
    await tenants.retire(tenant, keyId);
    print(options, { tenant, retired: keyId, checked: false }, [
      `Retired ${keyId}. This has not looked for records that use it.`,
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
      .requiredOption('--namespace <name>', 'the namespace of the store of tenant keys');
    return addSealingOptions(addStoreOptions(command));
  }
  const cacheForHelp = `your application's cacheFor, in seconds (default: ${DEFAULT_CACHE_FOR / 1000})`;

  onTenant('show <tenant>', "list a tenant's key ids, or say when it was erased").action(show);
  onTenant('rotate <tenant>', 'give a tenant a new key')
    .option('--search', 'a new search key, in place of a data key')
    .option('--cache-for <seconds>', cacheForHelp, milliseconds)
    .action(rotate);
  onTenant('retire <tenant> <key-id>', 'destroy an old key of a tenant')
    .option('--cache-for <seconds>', cacheForHelp, milliseconds)
    .action(retire);
  onTenant('erase <tenant>', "destroy a tenant's keys, and so all its data")
    .option('--yes', "do not ask for the tenant's name again")
    .option('--force', 'also if the store has no keys of this tenant')
    .action(erase);
}
