import type { Command } from 'commander';
import { checkNamespace } from '../store/location.js';
import { countByKey, rotateAll, totalOf } from '../store/rotation.js';
import { Shelf } from '../store/shelf.js';
import { type KeyOptions, addSealingOptions, loadKeys } from './key-options.js';
import { EXIT, type OutputOptions, print, printError } from './output.js';
import { Progress, interruption } from './progress.js';
import { printRotation } from './rotate-files.js';
import { withStore } from './store-url.js';

interface Options extends KeyOptions, OutputOptions {
  namespace: string;
  table?: string;
}

/** Counts the records first: that is all of `usage`, and the length of `rotate`'s bar. */
async function withShelf(
  url: string | undefined,
  options: Options,
  use: (shelf: Shelf, usage: Record<string, number>) => unknown,
): Promise<void> {
  checkNamespace(options.namespace);
  await withStore(url, options, async (backend) => {
    const shelf = new Shelf(backend, options.namespace, undefined);
    const usage = await countByKey(shelf);
    if (Object.keys(usage).length === 0 && !options.json)
      process.stderr.write('This namespace has no records. Is its name right?\n');
    await use(shelf, usage);
  });
}

function showUsage(url: string | undefined, options: Options): Promise<void> {
  return withShelf(url, options, (_shelf, usage) => {
    print(
      options,
      usage,
      Object.entries(usage).map(([id, count]) => `${String(count).padStart(10)}  ${id}`),
    );
  });
}

async function rotate(url: string | undefined, options: Options): Promise<void> {
  const { serializer } = await loadKeys(options);
  await withShelf(url, options, async (shelf, usage) => {
    const progress = new Progress(totalOf(usage), options);
    const run = {
      signal: interruption(),
      onProgress: ({ scanned }: { scanned: number }): void => progress.show(scanned),
    };
    const result = await rotateAll(serializer, shelf, run, (error) => printError(options, error)).finally(
      () => progress.end(),
    );
    printRotation(options, result);
    if (result.failed > 0) process.exitCode = EXIT.failed;
  });
}

export function addStoreCommands(program: Command): void {
  const store = program.command('store').description('work on a SealedStore in SQLite, Redis or PostgreSQL');
  const onStore = (name: string, description: string): Command =>
    store
      .command(name)
      .description(description)
      .argument(
        '[url]',
        'sqlite:FILE, redis://HOST or postgres://HOST/DB (default: the variable SEALPACK_STORE_URL)',
      )
      .requiredOption('--namespace <name>', "the store's namespace")
      .option('--table <name>', 'the SQL table (default: sealpack)');
  onStore('usage', 'count the records under each key; needs no key').action(showUsage);
  const command = onStore(
    'rotate',
    'move every record to the current key, online; run it again to resume',
  ).action(rotate);
  addSealingOptions(command);
}
