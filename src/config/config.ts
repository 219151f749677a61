// What an application declares: its keyring, and every place where it keeps encrypted data.
import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { usageError } from '../base/errors.js';
import { checkFunction, checkMethods, checkOptionNames } from '../base/option-checks.js';
import type { MaybePromise } from '../base/sync-or-async.js';
import type { ColumnLocation, SealedColumn } from '../columns/index.js';
import type { KeyWrapper } from '../keys/key.js';
import { decodeText, parseEntries, writingEntry } from '../keys/keyring-text.js';
import { Keyring, keyringVariable } from '../keys/keyring.js';
import { readKeyFile } from '../node/key-file.js';
import type { TenantKeys } from '../tenants/tenant-keys.js';

/** An array, a promise of one, or a function that returns either. */
export type List<T> = MaybePromise<readonly T[]> | (() => MaybePromise<readonly T[]>);

/** An encrypted column, and where it is. */
export interface ColumnEntry extends ColumnLocation {
  sealed: SealedColumn;
  /** As for `SealedColumn.migrate`. */
  bindRows?: boolean;
  /** As for `SealedColumn.migrate`. */
  removeTerms?: boolean;
}

/** The tenants, and the places of each. */
export interface TenantsConfig {
  keys: TenantKeys;
  /** The name of every tenant that has keys. Erased ones may be left out. */
  list: List<string>;
  stores?: (tenant: string) => MaybePromise<readonly object[]>;
  /** In a table that tenants share, each entry needs a `where` that selects this tenant's rows. */
  columns?: (tenant: string) => MaybePromise<readonly ColumnEntry[]>;
  /** For stores and columns that take their tenant from the async context: calls `work` as that tenant. */
  inTenant?: <T>(tenant: string, work: () => Promise<T>) => Promise<T>;
}

/** The default export of sealpack.config.mjs. */
export interface Config {
  /** The keyring's file, relative to the working folder. Without a file, the keyring is in `SEALPACK_KEYS`. */
  keyring?: string | URL | { file?: string | URL; wrapper?: KeyWrapper };
  /** Each is a `SealedStore`, or is built on one, as `SessionStore`, `Sessions` and `TokenCache` are. */
  stores?: List<object>;
  columns?: List<ColumnEntry>;
  tenants?: TenantsConfig;
}

/** Checks a configuration and returns it. It also gives the file its types. */
export function defineConfig(config: Config): Config {
  checkOptionNames(config, ['keyring', 'stores', 'columns', 'tenants'], 'The configuration');
  // An import that is misspelt or not yet assigned must not pass for a section that was left out.
  checkNoneUndefined(config, '');
  const { stores, columns, tenants } = config;
  if (!stores && !columns && !tenants) throw noPlaces();
  keyringSourceOf(config);
  if (tenants !== undefined) {
    checkOptionNames(tenants, ['keys', 'list', 'stores', 'columns', 'inTenant'], 'tenants');
    checkNoneUndefined(tenants, 'tenants.');
    checkMethods(tenants.keys, ['keysOf', 'status'], 'tenants.keys must be your TenantKeys.');
    if (!tenants.list) throw usageError('tenants.list must return the name of every tenant.');
    for (const name of ['stores', 'columns', 'inTenant'] as const)
      checkFunction(tenants[name], `tenants.${name}`);
  }
  return config;
}

function checkNoneUndefined(section: object, prefix: string): void {
  for (const [name, value] of Object.entries(section)) {
    if (value === undefined || value === null)
      throw usageError(
        `${prefix}${name} is ${value} in the configuration. Check its import, or leave it out.`,
      );
  }
}

export function noPlaces(): Error {
  return usageError('The configuration lists no place. Give it stores, columns or tenants.');
}

export async function itemsOf<T>(list: List<T> | undefined, name: string): Promise<readonly T[]> {
  if (list === undefined) return [];
  const items: unknown = await (typeof list === 'function' ? list() : list);
  if (!Array.isArray(items)) throw usageError(`${name} must be an array, or a function that returns one.`);
  return items;
}

export interface KeyringSource {
  /** Undefined for an environment variable. */
  file: string | undefined;
  wrapper: KeyWrapper | undefined;
}

export function keyringSourceOf({ keyring = {} }: Config): KeyringSource {
  const settings = typeof keyring === 'string' || keyring instanceof URL ? { file: keyring } : keyring;
  checkOptionNames(settings, ['file', 'wrapper'], 'keyring');
  const { file, wrapper } = settings;
  if (wrapper !== undefined)
    checkMethods(wrapper, ['wrap', 'unwrap'], 'keyring.wrapper must come from "sealpack/wrappers".');
  if (file instanceof URL) return { file: fileURLToPath(file), wrapper };
  if ('file' in settings && (typeof file !== 'string' || file === ''))
    throw usageError('keyring.file must be the path of a keyring.');
  return { file, wrapper };
}

export interface LoadedKeyring {
  keyring: Keyring;
  /** When the current key took over, or later: its activation time, or the file's last change. */
  currentSince: number;
}

export async function loadKeyring(
  { file, wrapper }: KeyringSource,
  text: string = decodeText(file === undefined ? keyringVariable() : readKeyFile(file)),
): Promise<LoadedKeyring> {
  const activatedAt = writingEntry(parseEntries(text))?.activeFrom?.getTime() ?? 0;
  const changedAt = file === undefined ? 0 : statSync(file).mtimeMs;
  const keyring = wrapper ? await Keyring.unwrap(text, wrapper) : Keyring.parse(text);
  return { keyring, currentSince: Math.max(activatedAt, changedAt) };
}
