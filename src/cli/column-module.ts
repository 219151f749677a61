// --module: the application's own column, so that its name, keys, classes and normalization cannot differ.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { quote, usageError } from '../base/errors.js';
import type { SealedColumn } from '../columns/index.js';

/** Only the application knows where its column looks for the tenant, so its `inTenant` puts it there. */
export async function withModuleColumn(
  path: string,
  { name, tenant }: { name: string; tenant: string | undefined },
  use: (column: SealedColumn) => Promise<void>,
): Promise<void> {
  const exported: Record<string, unknown> = await import(pathToFileURL(resolve(path)).href);
  const members = Object.entries(exported).flatMap((entry) => [entry, ...Object.entries(Object(entry[1]))]);
  const column = members
    .map(([, value]) => value as SealedColumn)
    .find((value) => typeof Object(value).migrate === 'function' && value.name === name);
  if (!column)
    throw usageError(`The module exports no SealedColumn named ${quote(name)}. Give its name with --name.`);
  if (tenant === undefined) return use(column);

  const inTenant = members.find(([label]) => label === 'inTenant')?.[1];
  let work: Promise<void> | undefined;
  if (typeof inTenant === 'function') await inTenant(tenant, () => (work = use(column)));
  if (work) return work;
  throw usageError(
    '--tenant needs the module to export inTenant(id, work), which calls work as that tenant.',
  );
}
