// Finds and loads sealpack.config.mjs, which is the application's own code.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Command } from 'commander';
import { SealpackError, usageError } from '../base/errors.js';
import { within } from '../base/timers.js';
import { type Config, defineConfig } from '../config/config.js';
import { divertOtherOutput } from './output.js';

export interface ConfigOptions {
  config?: string;
}

const NAMES = ['mjs', 'js', 'cjs', 'ts', 'mts', 'cts'].map((extension) => `sealpack.config.${extension}`);
// Some clients try to connect for ever.
const LOAD_TIMEOUT_MS = 60_000;

export function addConfigOption(command: Command): Command {
  return command.option(
    '--config <file>',
    'the configuration file (default: sealpack.config.mjs, .js or .ts)',
  );
}

function findFile({ config }: ConfigOptions): string | undefined {
  if (config !== undefined && !existsSync(config)) throw usageError(`--config: ${config} does not exist.`);
  const found = config === undefined ? NAMES.filter((name) => existsSync(name)) : [config];
  if (found.length > 1) throw usageError(`There are ${found.join(' and ')}. Choose one with --config.`);
  return found[0];
}

/** The URL of a package that is installed for this file. */
function packageUrl(name: string, path: string): string | undefined {
  try {
    return pathToFileURL(createRequire(path).resolve(name)).href;
  } catch {
    return undefined;
  }
}

async function importFile(path: string): Promise<unknown> {
  const url = pathToFileURL(path).href;
  if (!/\.[cm]?ts$/.test(path)) return import(url);
  // The application's own loader comes first, since Node's type stripping does not run decorators.
  const [tsx, jiti] = [packageUrl('tsx', path), packageUrl('jiti', path)];
  if (tsx) return import(tsx).then(() => import(url));
  const { createJiti } = jiti ? (await import(jiti)).default : { createJiti: undefined };
  if (createJiti) return createJiti(path).import(path);
  const advice = 'Run "npm install --save-dev tsx", or write the file as sealpack.config.mjs.';
  if (!('typescript' in process.features && process.features.typescript))
    throw usageError(`This version of Node needs tsx or jiti 2 to load TypeScript. ${advice}`);
  return import(url).catch((error: Error) => {
    if (!(error instanceof SyntaxError) && (error as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND')
      throw error;
    throw usageError(`${error.message}. Node only strips types. ${advice}`);
  });
}

/** Undefined if there is no file. One that does not load is an error, and never passes for none. */
export async function loadConfig(options: ConfigOptions): Promise<Config | undefined> {
  const file = findFile(options);
  if (file === undefined) return undefined;
  divertOtherOutput();
  try {
    const loaded = await within(LOAD_TIMEOUT_MS, importFile(resolve(file)), () => {
      throw new SealpackError('ERR_TIMEOUT', 'It did not load in a minute. Can its databases be reached?');
    });
    let exported = Object(loaded).default;
    // TypeScript that was compiled to CommonJS has its default export one level down.
    if (Object(exported).__esModule) exported = exported.default;
    if (exported === undefined)
      throw usageError('It has no default export. Write: export default defineConfig({ … }).');
    return defineConfig(await exported);
  } catch (error) {
    const { code, message = error } = Object(error) as NodeJS.ErrnoException;
    throw Object.assign(new Error(`${file}: ${String(message || code)}`), { code });
  }
}

/** For a command that destroys a key. Being in the wrong folder must not pass for having no file, and skip the count. */
export async function loadConfigForRemoval(
  options: ConfigOptions,
  keyring = '.',
): Promise<Config | undefined> {
  const config = await loadConfig(options);
  const other = config ? undefined : (fileAtOrAbove(resolve()) ?? fileAtOrAbove(resolve(keyring)));
  if (other === undefined) return config;
  throw usageError(
    `There is ${other}. Run this in that folder, or choose a file with --config. --force skips the count.`,
  );
}

function fileAtOrAbove(folder: string): string | undefined {
  const file = NAMES.map((name) => join(folder, name)).find((path) => existsSync(path));
  return file ?? (dirname(folder) === folder ? undefined : fileAtOrAbove(dirname(folder)));
}

export async function requireConfig(options: ConfigOptions): Promise<Config> {
  const config = await loadConfig(options);
  if (config) return config;
  throw usageError(
    'There is no sealpack.config.mjs, .js or .ts in this folder. Write one that lists your stores and columns, as docs/operations.md shows, or give --config FILE.',
  );
}
