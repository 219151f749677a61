import type { Command } from 'commander';
import { checkNamespace } from '../../store/location.js';
import { type OutputOptions, print } from '../output.js';
import {
  type Census,
  censusOf,
  censusOfAll,
  placeOf,
  pointOutIfEmpty,
  pointOutOtherPrefixes,
  totalsOf,
} from './census.js';
import { type StoreOptions, withStore } from '../store-url.js';

interface Options extends StoreOptions, OutputOptions {
  namespace?: string;
  byNamespace?: boolean;
}

const row = (count: number, label: string): string => `${String(count).padStart(10)}  ${label}`;

function rowsByNamespace(census: Census): string[] {
  return census.flatMap((count) =>
    Object.entries(count.usage).map(([id, records]) => row(records, `${id}  in ${placeOf(count)}`)),
  );
}

async function showUsage(url: string | undefined, options: Options): Promise<void> {
  const { namespace } = options;
  if (namespace !== undefined) checkNamespace(namespace);
  await withStore(url, options, async (backend, otherPrefixes) => {
    const census =
      namespace === undefined
        ? await censusOfAll(backend, otherPrefixes, options)
        : await censusOf(backend, namespace);
    const totals = totalsOf(census);
    if (Object.keys(totals).length === 0) await pointOutIfEmpty(backend, otherPrefixes, options);
    else if (namespace !== undefined || options.keyPrefix !== undefined)
      await pointOutOtherPrefixes(otherPrefixes, options);
    if (options.byNamespace) print(options, census, rowsByNamespace(census));
    else
      print(
        options,
        totals,
        Object.entries(totals).map(([id, records]) => row(records, id)),
      );
  });
}

export function addStoreUsage(command: Command): void {
  command
    .description('count the records under each key; needs no key')
    .option('--namespace <name>', 'count only this one (default: all)')
    .option('--by-namespace', 'show each namespace apart')
    .action(showUsage);
}
