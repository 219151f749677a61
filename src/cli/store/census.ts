// Which keys a store's records are under, namespace by namespace. A count is whole, or it throws.
import { quote } from '../../base/errors.js';
import { someOf } from '../../config/places.js';
import type { Backend } from '../../store/backend.js';
import { type Usage, countByKey, countNamespaces, sumOf } from '../../store/rotation.js';
import { RecordTable, namespacesOf } from '../../store/record-table.js';
import { type OutputOptions, printNotice } from '../output.js';
import type { OtherPrefixes, StoreOptions } from '../store-url.js';

export interface NamespaceCount {
  namespace: string;
  /** Only for a Redis key prefix that the operator did not name. */
  keyPrefix?: string;
  usage: Usage;
}

export type Census = NamespaceCount[];

const MAX_NAMES_SHOWN = 20;

/** One namespace, or all of them in order. */
export async function censusOf(backend: Backend, namespace?: string): Promise<Census> {
  if (namespace !== undefined)
    return [{ namespace, usage: await countByKey(new RecordTable(backend, namespace, undefined)) }];
  const usages = await countNamespaces(backend);
  return [...usages.keys()].toSorted().map((name) => ({ namespace: name, usage: usages.get(name)! }));
}

/** Every namespace. Unless one key prefix was named, that includes those behind any prefix. */
export async function censusOfAll(
  backend: Backend,
  otherPrefixes: OtherPrefixes,
  options: StoreOptions,
): Promise<Census> {
  const census = await censusOf(backend);
  if (options.keyPrefix !== undefined) return census;
  for (const [keyPrefix, other] of await otherPrefixes()) {
    for (const count of await censusOf(other)) census.push({ ...count, keyPrefix });
  }
  return census;
}

export function totalsOf(census: Census): Usage {
  return sumOf(census.map(({ usage }) => usage));
}

export function placeOf({ namespace, keyPrefix }: NamespaceCount): string {
  return keyPrefix === undefined
    ? quote(namespace)
    : `${quote(namespace)} behind --key-prefix ${quote(keyPrefix)}`;
}

function listed(names: readonly string[]): string {
  return someOf(names.map(quote), MAX_NAMES_SHOWN);
}

function otherPrefixesHint(keyPrefixes: readonly string[]): string {
  return `This Redis has records behind other values of --key-prefix: ${listed(keyPrefixes)}.`;
}

/** They may be another application's, so a command that was given a narrower place only tells of them. */
export async function pointOutOtherPrefixes(
  otherPrefixes: OtherPrefixes,
  options: OutputOptions & { namespace?: string },
): Promise<void> {
  const keyPrefixes = [...(await otherPrefixes(options.namespace)).keys()];
  if (keyPrefixes.length === 0) return;
  const message = `${otherPrefixesHint(keyPrefixes)} This run leaves them out.`;
  printNotice(options, 'SEALPACK_OTHER_PREFIXES', message, { keyPrefixes });
}

/** A mistyped name or a missing prefix looks just like a finished rotation, so this says what there is instead. */
export async function pointOutIfEmpty(
  backend: Backend,
  otherPrefixes: OtherPrefixes,
  options: OutputOptions & { namespace?: string },
): Promise<void> {
  const { namespace } = options;
  const namespaces = await namespacesOf(backend);
  if (namespace === undefined ? namespaces.length > 0 : namespaces.includes(namespace)) return;
  const keyPrefixes = [...(await otherPrefixes()).keys()];
  const sentences =
    namespaces.length > 0
      ? ['This namespace has no records. Is its name right?', `These exist: ${listed(namespaces)}.`]
      : ['This store has no records in any namespace. Is the URL right?'];
  if (keyPrefixes.length > 0) sentences.push(otherPrefixesHint(keyPrefixes));
  printNotice(options, 'SEALPACK_NO_RECORDS', sentences.join(' '), { namespace, namespaces, keyPrefixes });
}
