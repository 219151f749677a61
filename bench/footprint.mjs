// What sealpack costs before its first call: the time to import it, and the bytes that it adds to a bundle.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { median } from './race.mjs';
import { PREVIOUS, folderOf } from './releases.mjs';
import { number, table, times } from './tables.mjs';

const ROUNDS = 21;
const here = fileURLToPath(new URL('.', import.meta.url));
const pathOf = (release, file) => JSON.stringify(join(release, 'dist', file));
const coreOf = (release) => pathOf(release, 'index.js');

const sealedCookie = (release) => `
  const { Keyring, Serializer } = await import(${coreOf(release)});
  const { SealedCookie } = await import(${pathOf(release, 'integrations/cookie.js')});
  const serializer = new Serializer({ keys: Keyring.parse('a:${'1'.repeat(64)}') });
  const cookie = new SealedCookie({ serializer, name: 'session', ttl: 60_000 });
  const [line] = await cookie.write({ user: 1 });
  if ((await cookie.read(line.split(';')[0])).value.user !== 1) throw new Error('Another value came back.');`;

const firstRecord = (release) => `
  const { Keyring, Serializer } = await import(${coreOf(release)});
  const serializer = new Serializer({ keys: Keyring.parse('a:${'1'.repeat(64)}') });
  const { user } = await serializer.deserialize(await serializer.serialize({ user: 1 }));
  if (user !== 1) throw new Error('Another value came back.');`;

const FIRST_TOKEN = `
  const { EncryptJWT, jwtDecrypt } = await import('jose');
  const key = new Uint8Array(32).fill(1);
  const token = await new EncryptJWT({ user: 1 }).setProtectedHeader({ alg: 'dir', enc: 'A256GCM' }).encrypt(key);
  if ((await jwtDecrypt(token, key)).payload.user !== 1) throw new Error('Another value came back.');`;

/** Milliseconds that the code takes in a new process, after Node's own start. */
function timeOf(code) {
  const timed = `const start = performance.now(); ${code}; console.log(performance.now() - start);`;
  return Number(execFileSync(process.execPath, ['--input-type=module', '-e', timed], { cwd: here }));
}

/** The programs take turns, so that a busy spell hits them alike. */
function coldStart(ours, theirs) {
  const programs = [ours(folderOf()), ours(folderOf(PREVIOUS)), theirs];
  const rounds = Array.from({ length: ROUNDS }, () => programs.map(timeOf));
  const [now, before, jose] = programs.map((_, side) => median(rounds.map((round) => round[side])));
  return { now, before, jose };
}

export const coldImport = () =>
  coldStart((release) => `await import(${coreOf(release)})`, "await import('jose')");

function bundleSize(program, platform) {
  // A bundler drops unused exports only behind a static import.
  const contents = program.replace(/const (\{.*\}) = await import\((.*)\)/g, 'import $1 from $2');
  const [bundle] = buildSync({
    stdin: { contents, resolveDir: here },
    bundle: true,
    minify: true,
    platform,
    format: 'esm',
    write: false,
  }).outputFiles;
  const kilobytes = ({ length }) => (length / 1000).toFixed(0);
  return `${kilobytes(bundle.contents)} (${kilobytes(gzipSync(bundle.contents))})`;
}

export function measure() {
  const starts = Object.entries({
    'Import of the core': coldImport(),
    'Import and the first round trip': coldStart(firstRecord, FIRST_TOKEN),
  }).map(([label, { now, before, jose }]) => [
    label,
    ...[now, before, jose].map((time) => number(time, 0)),
    times(jose / now),
  ]);
  const cookies = [sealedCookie(folderOf()), sealedCookie(folderOf(PREVIOUS)), FIRST_TOKEN];
  const bundles = Object.entries({ browser: 'For an edge runtime or a browser', node: 'For Node' }).map(
    ([platform, label]) => [label, ...cookies.map((program) => bundleSize(program, platform))],
  );
  const columns = ['sealpack', `sealpack ${PREVIOUS}`, 'jose'];
  return [
    table(['Cold start, ms', ...columns, 'against jose'], starts),
    table(['A program that only encrypts a cookie, kB minified (gzipped)', ...columns], bundles),
  ].join('\n\n');
}
