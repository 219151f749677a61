// The ratios that a release must reach, each as the median of three runs. Each run is a process of its own.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { jsonByHand, sealpack, sealpackOf, sealpackSodium, sessionPeers, v8WithGcm } from './contenders.mjs';
import { raceRequests } from './express.mjs';
import { coldImport } from './footprint.mjs';
import { SHORT_TURNS, median, raceRoundTrips } from './race.mjs';
import { FIRST, PREVIOUS } from './releases.mjs';
import { table } from './tables.mjs';
import { REAL_DOCUMENTS, session } from './workloads.mjs';

const RUNS = 3;
const self = fileURLToPath(import.meta.url);

// A row is [workload, peer, the least ratio, the ratio, that of the release before].

async function sessionRows() {
  const before = await sealpackOf(PREVIOUS);
  const peer = sessionPeers['@fastify/secure-session'];
  const rows = [];
  for (const [length, must, mustOnSodium] of [
    [40, 0.75, 1.05],
    [900, 0.8, 1.25],
  ]) {
    const contenders = { sealpack, sealpackSodium, before: before.plain, beforeSodium: before.sodium, peer };
    const run = await raceRoundTrips(contenders, session(length), { ...SHORT_TURNS, batch: 50 });
    const [name, against] = [`session, token of ${length}`, '@fastify/secure-session'];
    rows.push(
      [name, against, must, run.peer / run.sealpack, run.peer / run.before],
      [
        `${name}, on sodium`,
        against,
        mustOnSodium,
        run.peer / run.sealpackSodium,
        run.peer / run.beforeSodium,
      ],
    );
  }
  const run = await raceRoundTrips({ sealpack, before: before.plain, peer, jsonByHand }, session(65_536), {
    ...SHORT_TURNS,
    batch: 4,
  });
  const best = Math.min(run.peer, run.jsonByHand);
  const against = 'the faster of that and JSON + node:crypto';
  return [...rows, ['session, token of 64 KiB', against, 1.5, best / run.sealpack, best / run.before]];
}

async function documentRows() {
  const [before, first] = [(await sealpackOf(PREVIOUS)).plain, (await sealpackOf(FIRST)).plain];
  const rows = [];
  for (const [name, build] of Object.entries(REAL_DOCUMENTS)) {
    const run = await raceRoundTrips({ sealpack, before, first, v8WithGcm }, build(), { time: 200 });
    rows.push(
      [name, '`v8.serialize` + AES-GCM', 0.65, run.v8WithGcm / run.sealpack, run.v8WithGcm / run.before],
      [name, `sealpack ${FIRST}`, 1, run.first / run.sealpack, run.first / run.before],
    );
  }
  return rows;
}

async function expressRows() {
  const { writes } = await raceRequests(['writes'], { rounds: 15, seconds: 1 });
  const row = (suffix, must) => [
    `Express on Redis, writes${suffix}`,
    'connect-redis',
    must,
    writes[`sealpack${suffix}`].ratio,
    writes[`sealpack ${PREVIOUS}${suffix}`].ratio,
  ];
  return [row('', 0.8), row(' with userOf', null)];
}

function importRows() {
  const { now, before, jose } = coldImport();
  return [['cold import', 'jose', 0.5, jose / now, jose / before]];
}

export function measure() {
  const runs = Array.from({ length: RUNS }, () =>
    JSON.parse(execFileSync(process.execPath, [self], { stdio: ['ignore', 'pipe', 'inherit'] })),
  );
  const rows = runs[0].map(([workload, peer, must], row) => {
    const [ratios, before] = [3, 4].map((column) => runs.map((run) => run[row][column]));
    return [
      workload,
      peer,
      ratios.map((ratio) => ratio.toFixed(2)).join(', '),
      median(ratios).toFixed(2),
      must ?? '',
      must === null ? '' : median(ratios) >= must ? 'met' : 'MISSED',
      median(before).toFixed(2),
    ];
  });
  return table(['workload', 'against', 'runs', 'median', 'must', '', `sealpack ${PREVIOUS}`], rows);
}

if (process.argv[1] === self) {
  const rows = [
    ...(await sessionRows()),
    ...(await documentRows()),
    ...(await expressRows()),
    ...importRows(),
  ];
  console.log(JSON.stringify(rows));
}
