// What sealpack costs before its first call: the time to import it, and the bytes that it adds to a bundle.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { median } from './race.mjs';

const ROUNDS = 21;
const here = fileURLToPath(new URL('.', import.meta.url));
const CORE = '../dist/index.js';
const COOKIE = '../dist/integrations/cookie.js';

const SEALED_COOKIE = `
  const { Keyring, Serializer } = await import('${CORE}');
  const { SealedCookie } = await import('${COOKIE}');
  const serializer = new Serializer({ keys: Keyring.parse('a:${'1'.repeat(64)}') });
  const cookie = new SealedCookie({ serializer, name: 'session', ttl: 60_000 });
  const [line] = await cookie.write({ user: 1 });
  if ((await cookie.read(line.split(';')[0])).value.user !== 1) throw new Error('Another value came back.');`;

const FIRST_RECORD = `
  const { Keyring, Serializer } = await import('${CORE}');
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
function coldStart(label, ours, theirs) {
  const rounds = Array.from({ length: ROUNDS }, () => [timeOf(ours), timeOf(theirs)]);
  const [sealpack, jose] = [0, 1].map((side) => median(rounds.map((round) => round[side])));
  return `| ${label} | ${sealpack.toFixed(0)} | ${jose.toFixed(0)} | ${(jose / sealpack).toFixed(2)}× |`;
}

function bundleSize(label, program) {
  // A bundler drops unused exports only behind a static import.
  const contents = program.replace(/const (\{.*\}) = await import\((.*)\)/g, 'import $1 from $2');
  const [bundle] = buildSync({
    stdin: { contents, resolveDir: here },
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
  }).outputFiles;
  const kilobytes = ({ length }) => (length / 1000).toFixed(0);
  return `| ${label} | ${kilobytes(bundle.contents)} | ${kilobytes(gzipSync(bundle.contents))} |`;
}

export async function measure() {
  return [
    '| Cold start, ms | sealpack | jose | ratio |',
    '| --- | --- | --- | --- |',
    coldStart('Import of the core', `await import('${CORE}')`, "await import('jose')"),
    coldStart('Import and the first round trip', FIRST_RECORD, FIRST_TOKEN),
    '',
    '| Bundle with all dependencies, kB | minified | gzipped |',
    '| --- | --- | --- |',
    bundleSize('A program that only uses cookies', SEALED_COOKIE),
    bundleSize('All of the core', `export * from '${CORE}';`),
    bundleSize('A program that only uses an encrypted JWT of jose', FIRST_TOKEN),
  ].join('\n');
}
