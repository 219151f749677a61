// What must hold between processes that share a store. `urlOf` gives the store's URL.
import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { entryOf, key, start } from '../support/setup.js';

export function processSuite(urlOf) {
  async function clients(...loadTimes) {
    const shared = [urlOf(), randomUUID()];
    const started = loadTimes.map((time) =>
      start('test/tokens/token-client.mjs', [...shared, String(time), '2000'], {
        SEALPACK_KEYS: entryOf(key),
      }),
    );
    for (const client of started) expect(await client.line()).toBe('ready');
    return started;
  }

  test('1,000 concurrent misses over four processes call load once, even a load that outlasts the lease', async () => {
    const four = await clients(2500, 2500, 2500, 2500);
    for (const client of four) client.say('go');
    const firstLines = await Promise.all(four.map((client) => client.line()));
    expect(firstLines.filter((line) => line === 'load')).toHaveLength(1);
    const results = await Promise.all(
      four.map(async (client, index) =>
        JSON.parse(firstLines[index] === 'load' ? await client.line() : firstLines[index]),
      ),
    );
    expect(new Set(results.flatMap(({ tokens }) => tokens)).size).toBe(1);
    expect(Math.max(...results.map(({ count }) => count))).toBe(100);
  });

  test('a holder that dies frees its lease', async () => {
    const [doomed, heir] = await clients(600_000, 0);
    doomed.say('go');
    expect(await doomed.line()).toBe('load');
    heir.say('go');
    await doomed.kill();
    expect(await heir.line()).toBe('load');
    expect(JSON.parse(await heir.line()).tokens).toHaveLength(1);
  });
}
