// npm run bench [-- SECTION...] [--write]. With --write, the results go into docs/performance.md and its chart.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { format } from 'prettier';
import { drawChart } from './chart.mjs';
import {
  graphPeers,
  jsonByHand,
  plainJson,
  sealpack,
  sealpackAsync,
  sealpackXaes,
  sessionPeers,
  v8WithGcm,
} from './contenders.mjs';
import { expressThroughput } from './express.mjs';
import { median, race, raceRoundTrips } from './race.mjs';
import {
  GROWING,
  READ,
  WRITE,
  instances,
  largeDocument,
  megabyteDocument,
  serializerWith,
  session,
} from './workloads.mjs';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const number = (value, digits = value < 100 ? 1 : 0) =>
  value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });
const times = (ratio) => `${number(ratio, ratio < 10 ? 2 : 1)}×`;
const table = (head, rows) =>
  [head, head.map((_, column) => (column ? '--:' : '---')), ...rows]
    .map((row) => `| ${row.join(' | ')} |`)
    .join('\n');
const inNode = (...parameters) =>
  median([1, 2, 3, 4, 5].map(() => Number(execFileSync(process.execPath, parameters))));
const peakMemory = (name, size) => inNode('--expose-gc', here('peak-memory.mjs'), name, String(size));
let chart;

async function sessions() {
  const contenders = {
    sealpack,
    'sealpack, async': sealpackAsync,
    'sealpack, xaes-256-gcm': sealpackXaes,
    ...sessionPeers,
    'JSON alone, not encrypted': plainJson,
  };
  const runs = [];
  for (const length of [40, 900, 65_536])
    runs.push(await raceRoundTrips(contenders, session(length), { batch: length > 1000 ? 4 : 50 }));
  chart = drawChart(
    'Round trip of a session with a 900-character token (log scale; shorter is faster)',
    runs[1],
  );
  const rows = Object.entries(contenders).map(async ([name, { write }]) => [
    name,
    ...runs.map((run) => `${number(run[name])} µs (${times(run[name] / run.sealpack)})`),
    (await write(session(40))).length,
  ]);
  return table(
    ['Session, by length of its token', '40', '900', '65,536', 'bytes at 40'],
    await Promise.all(rows),
  );
}

async function large() {
  const rows = [];
  const addRows = (workload, run, ours = run.sealpack) => {
    for (const [name, time] of Object.entries(run)) {
      if (name !== 'sealpack')
        rows.push([
          `${workload}, against ${name}`,
          `${number(ours / 1000, 2)} ms`,
          `${number(time / 1000, 2)} ms`,
          times(time / ours),
        ]);
    }
  };
  const documentPeers = { sealpack, '`v8.serialize` + AES-GCM': v8WithGcm, 'JSON + AES-GCM': jsonByHand };
  const document = megabyteDocument();
  addRows('1 MB document', await raceRoundTrips(documentPeers, document, { time: 300 }));
  addRows('4.7 MB document', await raceRoundTrips(documentPeers, largeDocument(), { time: 500 }));
  addRows('1,000 instances', await raceRoundTrips({ sealpack, ...graphPeers }, instances(1000)));

  const serializer = serializerWith();
  const record = serializer.serializeSync(document, WRITE);
  assert.deepEqual(serializer.deserializeSync(serializer.rotateSync(record, READ), READ), document);
  const rewrite = () => serializer.serializeSync(serializer.deserializeSync(record, READ), WRITE);
  addRows(
    '`rotate` of the 1 MB document',
    await race({
      sealpack: { run: () => serializer.rotateSync(record, READ) },
      'reading and writing it': { run: rewrite },
    }),
  );
  return table(['Large values', 'sealpack', 'the other', 'sealpack is faster by'], rows);
}

async function growth() {
  const rows = [];
  for (const [name, [size, build]] of Object.entries(GROWING)) {
    const tasks = [size, 10 * size]
      .map(build)
      .map((value) => ({ run: () => sealpack.read(sealpack.write(value)), value }));
    for (const { run, value } of tasks) assert.deepEqual(run(), value);
    const [peerSmall, peerLarge] = tasks.map(({ value }) => ({
      run: () => v8WithGcm.read(v8WithGcm.write(value)),
    }));
    const run = await race({ small: tasks[0], large: tasks[1], peerSmall, peerLarge }, { time: 300 });
    rows.push([
      `${name}, from ${number(size)}`,
      times(run.large / run.small),
      times(peakMemory(name, 10 * size) / peakMemory(name, size)),
      times(run.peerLarge / run.peerSmall),
    ]);
  }
  return table(
    ['Ten times the input', 'time', 'peak extra memory', 'time of `v8.serialize` + AES-GCM'],
    rows,
  );
}

function footprint() {
  const timeImport = `const start = performance.now(); await import(${JSON.stringify(new URL('../dist/index.js', import.meta.url))}); console.log(performance.now() - start)`;
  const { contents } = buildSync({
    entryPoints: [here('../dist/index.js')],
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
  }).outputFiles[0];
  return table(
    ['Footprint', ''],
    [
      [
        "Session's record, against its plain JSON",
        `+${sealpack.write(session(40)).length - JSON.stringify(session(40)).length} bytes`,
      ],
      [
        'Peak extra memory for a round trip of a 32 MiB binary field',
        `${times(peakMemory('binary', 2 ** 25) / 2 ** 25)} its size`,
      ],
      ['Cold import of the core', `${number(inNode('--input-type=module', '-e', timeImport), 0)} ms`],
      ['Core with its dependencies, minified and gzipped', `${number(gzipSync(contents).length / 1000)} kB`],
    ],
  );
}

async function express() {
  const rows = Object.entries(await expressThroughput()).map(([request, rates]) => [
    `A request that ${request}`,
    number(rates.sealpack),
    number(rates['connect-redis']),
    times(rates.sealpack / rates['connect-redis']),
  ]);
  return table(['Express example on Redis, requests a second', 'sealpack', 'connect-redis', 'ratio'], rows);
}

const SECTIONS = { sessions, large, growth, footprint, express };
const { values, positionals } = parseArgs({
  options: { write: { type: 'boolean' } },
  allowPositionals: true,
});
assert(
  positionals.every((name) => name in SECTIONS),
  `The sections are ${Object.keys(SECTIONS).join(', ')}.`,
);
assert(!values.write || positionals.length === 0, '--write needs all sections, from one run.');

const parts = [
  `Node ${process.versions.node}, ${process.platform} ${process.arch}, ${cpus().length} cores of ${cpus()[0].model}.`,
];
for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) {
  parts.push(await format(await SECTIONS[name](), { parser: 'markdown' }));
  console.log(parts.at(-1));
}
if (values.write) {
  const page = readFileSync(here('../docs/performance.md'), 'utf8');
  const updated = page.replace(
    /(<!-- results -->)[^]*(<!-- end of results -->)/,
    `$1\n\n${parts.join('\n\n')}\n$2`,
  );
  writeFileSync(here('../docs/performance.md'), await format(updated, { parser: 'markdown' }));
  writeFileSync(here('../docs/performance.svg'), chart);
}
