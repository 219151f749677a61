// Rotating a store, against the release before. Each run is a process of its own, on a store that is filled afresh.
// Run: bash test/servers/with-servers.sh node bench/rotation.mjs
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { PREVIOUS, folderOf } from './releases.mjs';

const RECORDS = Number(process.env.ROTATION_RECORDS ?? 50_000);
const ROUNDS = 3;

const root = fileURLToPath(new URL('..', import.meta.url));
const job = fileURLToPath(new URL('rotation-job.mjs', import.meta.url));
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

async function run(release, url, records) {
  const name = `rotation_${randomBytes(6).toString('hex')}`;
  const parameters = ['--expose-gc', job, release, url, name, String(records)];
  return JSON.parse((await promisify(execFile)(process.execPath, parameters)).stdout);
}

async function row(store, url, records) {
  const [now, before] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    now.push(await run(root, url, records));
    before.push(await run(folderOf(PREVIOUS), url, records));
  }
  const rate = (runs) => median(runs.map(({ seconds }) => records / seconds));
  const growth = (runs) => `${(Math.max(...runs.map((each) => each.growth)) / 1e6).toFixed(1)} MB`;
  const cells = [
    `${store}, ${records.toLocaleString('en')} records`,
    ...[now, before].map((runs) => (Math.round(rate(runs) / 100) * 100).toLocaleString('en')),
    `${(rate(now) / rate(before)).toFixed(1)}×`,
    growth(now),
    growth(before),
  ];
  return `| ${cells.join(' | ')} |`;
}

export async function measure() {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-'));
  try {
    return [
      `| re-encrypting a store, records a second | sealpack | sealpack ${PREVIOUS} | ratio | memory growth | that of ${PREVIOUS} |`,
      '| --- | --: | --: | --: | --: | --: |',
      await row('PostgreSQL', process.env.POSTGRES_URL, RECORDS),
      await row('Redis', process.env.REDIS_URL, RECORDS / 2),
      await row('SQLite in WAL mode', `sqlite:${folder}`, RECORDS / 5),
    ].join('\n');
  } finally {
    rmSync(folder, { recursive: true });
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(await measure());
