// npm run test:faults [-- TEXT]: makes each fault in a copy of the project, and fails if the tests still pass.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { transformSync } from 'esbuild';
import { FAULTS } from './faults.js';

const [only = ''] = process.argv.slice(2);
const copy = mkdtempSync(join(tmpdir(), 'sealpack-faults-'));
process.on('exit', () => rmSync(copy, { recursive: true, force: true }));
for (const name of [
  'src',
  'dist',
  'test',
  'keys.example',
  'package.json',
  'tsconfig.json',
  'vitest.config.ts',
]) {
  cpSync(name, join(copy, name), { recursive: true, filter: (path) => basename(path) !== 'node_modules' });
}
symlinkSync(resolve('node_modules'), join(copy, 'node_modules'));

const passes = (tests) =>
  spawnSync(
    process.execPath,
    ['node_modules/vitest/vitest.mjs', 'run', '--project', 'core', '--bail', '1', ...tests],
    { cwd: copy },
  ).status === 0;

let [caught, survived] = [0, 0];
for (const { promise, tests, faults } of FAULTS) {
  const chosen = faults.filter((fault) => fault.join(' ').includes(only));
  if (chosen.length > 0 && !passes(tests)) throw new Error(`The tests fail without a fault: ${tests}`);
  for (const [file, code, faulty] of chosen) {
    const path = join(copy, 'src', file);
    const original = readFileSync(path, 'utf8');
    if (original.split(code).length !== 2) throw new Error(`${file} must have this exactly once: ${code}`);
    const broken = original.replace(code, () => faulty);
    // A syntax error would fail every test, and prove nothing.
    transformSync(broken, { loader: 'ts' });
    writeFileSync(path, broken);
    if (passes(tests)) {
      survived++;
      console.log(`SURVIVED in ${file}: ${code} → ${faulty}`);
    } else {
      caught++;
    }
    writeFileSync(path, original);
  }
  console.log(`${promise}: ${chosen.length} faults tried`);
}
console.log(`${caught} caught, ${survived} survived`);
process.exitCode = survived > 0 ? 1 : 0;
