// npm run bench [-- SECTION...] [--write]. With --write, the results go into docs/performance.md and its chart.
// `targets` runs only when it is named, and has no place on the page.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { format, resolveConfig } from 'prettier';
import { measure as express } from './express.mjs';
import { measure as footprint } from './footprint.mjs';
import { documents, growth, large, sessions } from './records.mjs';
import { measure as targets } from './targets.mjs';

const PAGE = new URL('../docs/performance.md', import.meta.url);

/** A section that needs Redis or PostgreSQL is a program of its own, which prints its tables. */
function withServers(...parameters) {
  return () =>
    execFileSync('bash', ['test/servers/with-servers.sh', process.execPath, ...parameters], {
      cwd: fileURLToPath(new URL('..', import.meta.url)),
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'inherit'],
    });
}

const SECTIONS = {
  sessions,
  express,
  footprint,
  documents,
  large,
  growth,
  rotation: withServers('bench/rotation.mjs'),
  columns: withServers('--expose-gc', 'bench/columns.mjs'),
  tenants: withServers('bench/tenants.mjs'),
  status: withServers('bench/status.mjs'),
};
const MEASURES = { ...SECTIONS, targets };

const { values, positionals } = parseArgs({
  options: { write: { type: 'boolean' } },
  allowPositionals: true,
});
assert(
  positionals.every((name) => Object.hasOwn(MEASURES, name)),
  `The sections are ${Object.keys(MEASURES).join(', ')}.`,
);

async function report(name, markdown) {
  console.log(await format(markdown, { parser: 'markdown' }));
  if (!values.write || name === 'targets') return;
  const place = new RegExp(`<!-- ${name} -->[^]*?<!-- end -->`);
  const page = readFileSync(PAGE, 'utf8');
  assert.match(page, place);
  const updated = page.replace(place, () => `<!-- ${name} -->\n\n${markdown}\n\n<!-- end -->`);
  writeFileSync(PAGE, await format(updated, { ...(await resolveConfig(PAGE)), parser: 'markdown' }));
}

const { versions, platform, arch } = process;
await report(
  'machine',
  `Node ${versions.node}, ${platform} ${arch}, ${cpus().length} cores of ${cpus()[0].model}.`,
);
for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS))
  await report(name, await MEASURES[name](values));
