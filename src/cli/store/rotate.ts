import { type Command, Option } from 'commander';
import { usageError } from '../../base/errors.js';
import type { Serializer } from '../../serializer.js';
import type { Backend } from '../../store/backend.js';
import { checkNamespace } from '../../store/location.js';
import { type RotationProgress, rotateAll, totalOf } from '../../store/rotation.js';
import { Shelf, namespacesOf } from '../../store/shelf.js';
import { type KeyOptions, addSealingOptions, loadKeys } from '../key-options.js';
import { type OutputOptions, printError, printNotice } from '../output.js';
import { Progress, interruption } from '../progress.js';
import { announceTarget, reportRotation } from '../rotation-report.js';
import { type Census, censusOf, otherPrefixesHint, pointOutIfEmpty, totalsOf } from './census.js';
import { type StoreOptions, withStore } from '../store-url.js';

interface Options extends KeyOptions, StoreOptions, OutputOptions {
  namespace?: string;
  all?: boolean;
}

async function rotateNamespaces(
  serializer: Serializer,
  backend: Backend,
  census: Census,
  options: Options,
): Promise<RotationProgress> {
  const progress = new Progress(totalOf(totalsOf(census)), options);
  const total = { scanned: 0, rotated: 0, failed: 0 };
  const run = {
    signal: interruption(),
    onProgress: ({ scanned }: RotationProgress): void => progress.show(total.scanned + scanned),
  };
  try {
    for (const { namespace } of census) {
      const shelf = new Shelf(backend, namespace, undefined);
      const result = await rotateAll(serializer, shelf, run, (error) =>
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

async function rotate(url: string | undefined, options: Options): Promise<void> {
  const { namespace, all } = options;
  if (!all && namespace === undefined)
    throw usageError('Give --namespace NAME, or --all for every namespace.');
  if (!all) checkNamespace(namespace);
  const keys = await loadKeys(options);
  await withStore(url, options, async (backend, otherPrefixes) => {
    // Counting first gives the bar its length.
    const census = await censusOf(
      backend,
      namespace === undefined ? await namespacesOf(backend) : [namespace],
    );
    if (totalOf(totalsOf(census)) === 0) {
      await pointOutIfEmpty(backend, otherPrefixes, options);
    } else if (all && options.keyPrefix === undefined) {
      // They may be another application's, so they are never written unless named.
      const keyPrefixes = [...(await otherPrefixes()).keys()];
      const message = `${otherPrefixesHint(keyPrefixes)} This run leaves them alone.`;
      if (keyPrefixes.length > 0) printNotice(options, 'SEALPACK_OTHER_PREFIXES', message, { keyPrefixes });
    }
    const target = announceTarget(options, keys.keyring);
    await reportRotation(
      options,
      keys,
      target,
      await rotateNamespaces(keys.serializer, backend, census, options),
    );
  });
}

export function addStoreRotate(command: Command): void {
  command
    .description('move every record to the current key, online; run it again to resume')
    .option('--namespace <name>', "the store's namespace")
    .addOption(new Option('--all', 'every namespace').conflicts('namespace'))
    .action(rotate);
  addSealingOptions(command);
}
