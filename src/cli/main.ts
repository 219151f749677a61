#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { usageError } from '../base/errors.js';
import { addColumnCommands } from './column.js';
import { addDecryptCommand } from './records/decrypt.js';
import { addInspectCommand } from './records/inspect.js';
import { addKeyCommands } from './keys/index.js';
import { EXIT, printError, writeResult } from './output.js';
import { addRotateCommand } from './records/rotate.js';
import { addReencryptCommand } from './reencrypt.js';
import { refuseSecondValues } from './repeated-options.js';
import { addStatusCommand } from './status.js';
import { addStoreCommands } from './store/index.js';
import { addTenantCommands } from './tenants.js';

const LINGER_MS = 500;

function addJsonOption(command: Command): void {
  if (command.commands.length === 0) command.option('--json', 'print the result, and errors, as JSON');
  command.commands.forEach(addJsonOption);
}

function exitCodeOf(error: unknown): number {
  const { code } = error as { code?: string };
  if (code === 'ERR_INTERRUPTED') return EXIT.interrupted;
  return code === 'ERR_USAGE' ? EXIT.usage : EXIT.failed;
}

const output = { json: process.argv.includes('--json') };
const program = new Command('sealpack')
  .description('Manage keys, and re-encrypt and inspect the data that they protect.')
  .version(createRequire(import.meta.url)('../../package.json').version)
  .addHelpText(
    'after',
    '\nTo rotate a key, run "keys add", "reencrypt" and "keys remove".\nExit codes: 0 done, 1 failed, 2 wrong usage, 130 interrupted.',
  )
  .configureOutput({ outputError: () => {} })
  .exitOverride();
addStatusCommand(program);
addReencryptCommand(program);
addKeyCommands(program);
addTenantCommands(program);
addInspectCommand(program);
addDecryptCommand(program);
addRotateCommand(program);
addStoreCommands(program);
addColumnCommands(program);
addJsonOption(program);
refuseSecondValues(program);

// A reader such as `head` may close the pipe early.
process.stdout.on('error', (error: NodeJS.ErrnoException) =>
  process.exit(error.code === 'EPIPE' ? 0 : EXIT.failed),
);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) {
    printError(output, error);
    process.exitCode = exitCodeOf(error);
  } else if (error.exitCode !== 0) {
    // What follows "=" in an unknown option may be a secret.
    const reason = error.message
      .replace(/^error: /, '')
      .replace(/=.*'/s, "'")
      .replaceAll('\n', ' ')
      .replace(/\.$/, '');
    if (error.code !== 'commander.help') printError(output, usageError(`${reason}. See --help.`));
    process.exitCode = EXIT.usage;
  }
}

// The configuration's clients are still connected, and nobody else knows how to close them. All output is written first.
setTimeout(() => writeResult('', () => process.stderr.write('', () => process.exit())), LINGER_MS).unref();
