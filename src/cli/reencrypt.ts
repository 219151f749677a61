import type { Command } from 'commander';
import { keyringSourceOf } from '../config/config.js';
import { reencrypt } from '../config/reencrypt.js';
import { type ConfigOptions, addConfigOption, requireConfig } from './config-file.js';
import { keyListOf, keyringText } from './key-options.js';
import { EXIT, type OutputOptions, print, printError, printNotice, printProblems } from './output.js';
import { emptyHint } from './status.js';
import { Progress, interruption } from './progress.js';
import { announceTarget } from './rotation-report.js';

interface Options extends ConfigOptions, OutputOptions {
  decrypt?: boolean;
  reindex?: boolean;
}

async function run(options: Options): Promise<void> {
  const config = await requireConfig(options);
  const target = announceTarget(options, keyListOf(keyringText({ keys: keyringSourceOf(config).file })));
  let bar: Progress | undefined;
  const result = await reencrypt(config, {
    decrypt: options.decrypt,
    reindex: options.reindex,
    signal: interruption(),
    onProgress: ({ total, scanned }) => (bar ??= new Progress(total, options)).show(scanned),
    onError: (problem) => printError(options, problem, problem.place),
  }).finally(() => bar?.end());

  for (const place of result.plaintextIn) {
    const message = `The plaintext in ${place} was left as it is. To be encrypted, the column needs readPlaintext without writePlaintext and, if it is a tenant's, a where.`;
    printNotice(options, 'SEALPACK_PLAINTEXT_LEFT', message, { place });
  }
  if (result.empty.length > 0)
    printNotice(options, 'SEALPACK_NO_RECORDS', emptyHint(result.empty), { places: result.empty });
  printProblems(options, result.problems);
  const { ok, scanned, rotated, sealed, decrypted, failed } = result;
  const figures = [
    `${scanned} scanned`,
    `${rotated} re-encrypted`,
    ...(sealed > 0 ? [`${sealed} encrypted`] : []),
    ...(decrypted > 0 ? [`${decrypted} decrypted`] : []),
    `${failed} failed`,
  ];
  print(options, { ...result, ...target }, [
    figures.join(', '),
    ok
      ? '`sealpack status` shows which keys are now unused.'
      : 'This is not finished: fix the errors, and run it again.',
  ]);
  if (!ok) process.exitCode = EXIT.failed;
}

export function addReencryptCommand(program: Command): void {
  addConfigOption(program.command('reencrypt'))
    .description('re-encrypt every place with its current key, online; safe to interrupt')
    .option('--decrypt', 'decrypt the columns that have writePlaintext')
    .option(
      '--reindex',
      'replace blind indexes that the search keys did not make, as after a change of normalize',
    )
    .action(run);
}
