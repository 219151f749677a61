import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { Bench } from 'tinybench';

/** For calls of microseconds. The machine's speed changes within a second, so the turns are short and many. */
export const SHORT_TURNS = { rounds: 61, time: 25 };
const asJson = (value) => JSON.parse(JSON.stringify(value));

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

const shuffled = (items) =>
  items
    .map((item) => [Math.random(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);

/**
 * Microseconds for one call of each task. The tasks take turns in each round, so that a busy spell hits them alike,
 * and in a new order, so that none always collects the same other's garbage. A round gives the mean, garbage
 * collection included. The machine's speed varies, so each round is scaled by the geometric mean of its times, and
 * the result is the median of those.
 */
export async function race(tasks, { batch = 1, time = 120, rounds = 9 } = {}) {
  const results = [];
  // The first round only warms up.
  for (let round = 0; round <= rounds; round++) {
    const bench = new Bench({ time, iterations: 3, warmup: false, throws: true });
    for (const [name, { run, async = false }] of shuffled(Object.entries(tasks))) {
      // A batch keeps the timer's own cost out of a call that takes microseconds.
      const repeat = async
        ? async () => {
            for (let call = 0; call < batch; call++) await run();
          }
        : () => {
            for (let call = 0; call < batch; call++) run();
          };
      bench.add(name, repeat, { async });
    }
    await bench.run();
    if (round === 0) continue;
    const times = bench.tasks.map(({ name, result }) => [name, (result.latency.mean * 1000) / batch]);
    const pace = Math.exp(times.reduce((sum, [, micros]) => sum + Math.log(micros), 0) / times.length);
    results.push({ times: Object.fromEntries(times), pace });
  }
  const usualPace = median(results.map(({ pace }) => pace));
  const timeOf = (name) => usualPace * median(results.map(({ times, pace }) => times[name] / pace));
  return Object.fromEntries(Object.keys(tasks).map((name) => [name, timeOf(name)]));
}

/** Checks each contender's round trip, then times it. Those not marked `exact` lose Dates or classes, and are compared as JSON. */
export async function raceRoundTrips(contenders, given, options) {
  const tasks = {};
  for (const [name, contender] of Object.entries(contenders)) {
    const { write, read, async, exact, prepare = (same) => same, unwrap = (same) => same } = contender;
    const value = prepare(given);
    const run = async ? async () => await read(await write(value)) : () => read(write(value));
    const result = unwrap(await run());
    assert(
      exact ? isDeepStrictEqual(result, value) : isDeepStrictEqual(asJson(result), asJson(value)),
      `${name} gave another value`,
    );
    tasks[name] = { run, async };
  }
  return race(tasks, options);
}
