// Round trips of single records, in this process.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { drawChart } from './chart.mjs';
import {
  graphPeers,
  jsonByHand,
  nobleAlone,
  plainJson,
  sealpack,
  sealpackAsync,
  sealpackOf,
  sealpackSodium,
  sealpackXaes,
  sessionPeers,
  v8WithGcm,
} from './contenders.mjs';
import { SHORT_TURNS, median, race, raceRoundTrips } from './race.mjs';
import { FIRST, PREVIOUS } from './releases.mjs';
import { number, table, times } from './tables.mjs';
import {
  DOCUMENTS,
  GROWING,
  READ,
  WRITE,
  instances,
  megabyteDocument,
  serializerWith,
  session,
} from './workloads.mjs';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const inNode = (...parameters) =>
  median([1, 2, 3, 4, 5].map(() => Number(execFileSync(process.execPath, parameters))));
const peakMemory = (name, size) => inNode('--expose-gc', here('peak-memory.mjs'), name, String(size));

export async function sessions({ write: writesChart }) {
  const before = (await sealpackOf(PREVIOUS)).plain;
  const contendersFor = (value) => ({
    sealpack,
    'sealpack, async': sealpackAsync,
    'sealpack, sodium-native': sealpackSodium,
    'sealpack, xaes-256-gcm': sealpackXaes,
    [`sealpack ${PREVIOUS}`]: before,
    ...sessionPeers,
    'JSON alone, not encrypted': plainJson,
    "noble's cipher alone": nobleAlone(value),
  });
  const runs = [];
  for (const length of [40, 900, 65_536]) {
    const value = session(length);
    runs.push(
      await raceRoundTrips(contendersFor(value), value, { ...SHORT_TURNS, batch: length > 1000 ? 2 : 10 }),
    );
  }
  const chart = drawChart(
    'Round trip of a session with a 900-character token (log scale; shorter is faster)',
    runs[1],
  );
  if (writesChart) writeFileSync(here('../docs/performance.svg'), chart);
  const rows = Object.entries(contendersFor(session(40))).map(async ([name, { write, prepare }]) => [
    name,
    ...runs.map((run) => `${number(run[name])} µs (${times(run[name] / run.sealpack)})`),
    (await write(prepare?.(session(40)) ?? session(40))).length,
  ]);
  return table(
    ['Session, by length of its token', '40', '900', '65,536', 'bytes at 40'],
    await Promise.all(rows),
  );
}

export async function documents() {
  const [before, first] = [(await sealpackOf(PREVIOUS)).plain, (await sealpackOf(FIRST)).plain];
  const rows = [];
  for (const [name, build] of Object.entries(DOCUMENTS)) {
    const value = build();
    const run = await raceRoundTrips({ sealpack, before, first, v8WithGcm, jsonByHand }, value, {
      time: 200,
    });
    rows.push([
      name,
      number(JSON.stringify(value).length / 1e6),
      number(run.sealpack / 1000),
      ...[run.v8WithGcm, run.jsonByHand, run.before, run.first].map((time) => times(time / run.sealpack)),
    ]);
  }
  return table(
    [
      'JSON document',
      'MB',
      'sealpack, ms',
      'against `v8.serialize` + AES-GCM',
      'JSON + AES-GCM',
      `sealpack ${PREVIOUS}`,
      `sealpack ${FIRST}`,
    ],
    rows,
  );
}

export async function large() {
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
  addRows('1,000 instances', await raceRoundTrips({ sealpack, ...graphPeers }, instances(1000)));

  const document = megabyteDocument();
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

export async function growth() {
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
  const head = ['Ten times the input', 'time', 'peak extra memory', 'time of `v8.serialize` + AES-GCM'];
  const binary = times(peakMemory('binary', 2 ** 25) / 2 ** 25);
  return `${table(head, rows)}\n\nThe peak extra memory for a round trip of a 32 MiB binary field is ${binary} its size.`;
}
