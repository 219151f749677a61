// npm run test:faults [-- TEXT]: makes each fault in a copy of the project, and fails if the tests still pass.
// TEXT chooses the faults whose area, file or code contains it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, readFileSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { buildSync, transformSync } from 'esbuild';

const [only = ''] = process.argv.slice(2);
const COPIED = [
  'src',
  'test',
  'docs',
  'examples',
  'keys.example',
  'package.json',
  'tsconfig.json',
  'vitest.config.ts',
];

function copyOfProject() {
  const copy = mkdtempSync(join(tmpdir(), 'sealpack-faults-'));
  process.on('exit', () => rmSync(copy, { recursive: true, force: true }));
  const installs = ['node_modules'];
  function filter(path) {
    if (basename(path) === 'node_modules') installs.push(path);
    return basename(path) !== 'node_modules' && basename(path) !== '.next';
  }
  for (const name of COPIED) cpSync(name, join(copy, name), { recursive: true, filter });
  for (const path of installs) symlinkSync(resolve(path), join(copy, path));
  compile(
    copy,
    readdirSync('src', { recursive: true }).filter((file) => file.endsWith('.ts')),
  );
  return copy;
}

/** Some tests start processes that load dist. Each file is compiled alone, so that type errors stop nothing. */
function compile(copy, files) {
  const [outbase, outdir] = [join(copy, 'src'), join(copy, 'dist')];
  buildSync({
    entryPoints: files.map((file) => join(outbase, file)),
    outbase,
    outdir,
    target: 'es2022',
    logLevel: 'error',
  });
}

async function passes(copy, { project = 'core', tests }) {
  const parameters = [
    'node_modules/vitest/vitest.mjs',
    'run',
    '--project',
    project,
    '--bail',
    '1',
    '--no-file-parallelism',
    ...tests,
  ];
  const [status] = await once(spawn(process.execPath, parameters, { cwd: copy, stdio: 'ignore' }), 'exit');
  return status === 0;
}

function brokenSource([file, code, faulty]) {
  const original = readFileSync(join('src', file), 'utf8');
  if (original.split(code).length !== 2) throw new Error(`${file} must have this exactly once: ${code}`);
  const broken = original.replace(code, () => faulty);
  // A syntax error would fail every test, and prove nothing.
  transformSync(broken, { loader: 'ts' });
  return broken;
}

async function survives(copy, group, fault) {
  const path = join(copy, 'src', fault[0]);
  const original = readFileSync(path);
  writeFileSync(path, brokenSource(fault));
  compile(copy, [fault[0]]);
  const passed = await passes(copy, group);
  writeFileSync(path, original);
  compile(copy, [fault[0]]);
  return passed;
}

const groups = [];
for (const area of readdirSync(new URL('areas', import.meta.url))) {
  for (const group of (await import(`./areas/${area}`)).FAULTS) {
    const faults = group.faults.filter((fault) => `areas/${area} ${fault.join(' ')}`.includes(only));
    faults.forEach(brokenSource);
    if (faults.length > 0) groups.push({ ...group, faults });
  }
}
if (groups.length === 0) throw new Error(`No fault matches: ${only}`);

let [caught, survived] = [0, 0];
async function work() {
  const copy = copyOfProject();
  for (let group = groups.shift(); group; group = groups.shift()) {
    if (!(await passes(copy, group))) throw new Error(`The tests fail without a fault: ${group.tests}`);
    for (const fault of group.faults) {
      if (await survives(copy, group, fault)) {
        survived++;
        console.log(`SURVIVED in ${fault[0]}: ${fault[1]} → ${fault[2]}`);
      } else {
        caught++;
      }
    }
    console.log(`${group.promise}: ${group.faults.length} faults tried`);
  }
}
await Promise.all(Array.from({ length: only ? 1 : availableParallelism() }, work));
console.log(`${caught} caught, ${survived} survived`);
process.exitCode = survived > 0 ? 1 : 0;
