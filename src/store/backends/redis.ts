import { checkDuration, checkOptionNames } from '../../base/option-checks.js';
import { within } from '../../base/timers.js';
import { type Backend, type BackendEntry, PAGE_LENGTH } from '../backend.js';
import { HASH_LENGTH } from '../location.js';
import { type Argument, connectionOf } from './redis-clients.js';

/** Options of `redisBackend`. */
export interface RedisOptions {
  /** Milliseconds until an unanswered command is an error. Clients would wait out an outage. Default 5,000. */
  timeout?: number;
  /** What comes before `sealpack:` in each Redis key. */
  keyPrefix?: string;
}

/** What `redisBackend` returns. */
export interface RedisBackend extends Backend {
  namespaces(): Promise<string[]>;
  /** Every key prefix behind which the server has an entry, with `''` for none. It misses none or it throws. */
  keyPrefixes(): Promise<string[]>;
}

const ANY_HASH = '?'.repeat(HASH_LENGTH);
const literal = (text: string): string => text.replace(/[\\*?[\]]/g, '\\$&');

// ARGV: expected, next, expiry. A record is never empty, so the empty string stands for absent.
const SWAP = `
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1])
elseif ARGV[3] == '' then redis.call('SET', KEYS[1], ARGV[2])
elseif ARGV[3] == 'keep' then redis.call('SET', KEYS[1], ARGV[2], 'KEEPTTL')
else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return 1`;

function argument(record: Uint8Array | undefined): Argument {
  return record ? Buffer.from(record.buffer, record.byteOffset, record.length) : '';
}

/** Keeps records in Redis 6 or later, as `sealpack:<namespace>:<hash>`. Takes a client or cluster of node-redis or ioredis. */
export function redisBackend(client: object, options: RedisOptions = {}): RedisBackend {
  checkOptionNames(options, ['timeout', 'keyPrefix'], 'redisBackend');
  const { timeout = 5000, keyPrefix = '' } = options;
  checkDuration(timeout, 'timeout');
  const connection = connectionOf(client, Math.ceil(timeout));

  function inTime<T>(reply: Promise<T>): Promise<T> {
    return within(timeout, reply, () => {
      throw new Error(`Redis gave no answer in ${timeout} ms.`);
    });
  }

  function send(
    namespace: string,
    key: string,
    before: Argument[],
    after: Argument[] = [],
  ): Promise<unknown> {
    const redisKey = `${keyPrefix}sealpack:${namespace}:${key}`;
    return inTime(connection.send(redisKey, [...before, redisKey, ...after]));
  }

  async function get(namespace: string, key: string): Promise<Uint8Array | undefined> {
    return ((await send(namespace, key, ['GET'])) as Buffer | null) ?? undefined;
  }

  const start = `${connection.keyPrefix}${keyPrefix}sealpack:`;

  async function* matching(pattern: string): AsyncGenerator<string[]> {
    const masters = await inTime(connection.masters());
    // An empty scan would tell an operator that a key is no longer in use.
    if (masters.length === 0) throw new Error('The Redis cluster is not connected.');
    for (const master of masters) {
      let cursor = '0';
      do {
        const reply = (await inTime(
          master(['SCAN', cursor, 'MATCH', pattern, 'COUNT', String(PAGE_LENGTH)]),
        )) as [Buffer, Buffer[]];
        cursor = String(reply[0]);
        yield reply[1].map(String);
      } while (cursor !== '0');
    }
  }

  async function distinct(pattern: string, partOf: (redisKey: string) => string): Promise<string[]> {
    const parts = new Set<string>();
    for await (const redisKeys of matching(pattern))
      for (const redisKey of redisKeys) parts.add(partOf(redisKey));
    return [...parts];
  }

  return {
    get,
    async set(namespace, key, record, ttl) {
      await send(
        namespace,
        key,
        ['SET'],
        [argument(record), ...(ttl === undefined ? [] : ['PX', String(ttl)])],
      );
    },
    delete: async (namespace, key) => Number(await send(namespace, key, ['DEL'])) > 0,
    async swap(namespace, key, expected, next, ttl) {
      return (
        Number(
          await send(
            namespace,
            key,
            ['EVAL', SWAP, '1'],
            [argument(expected), argument(next), String(ttl ?? '')],
          ),
        ) > 0
      );
    },
    async *scan(namespace) {
      // The exact length keeps namespace "a" apart from "a:b".
      for await (const redisKeys of matching(literal(`${start}${namespace}:`) + ANY_HASH)) {
        const keys = redisKeys.map((redisKey) => redisKey.slice(-HASH_LENGTH));
        const page = await Promise.all(keys.map(async (key) => ({ key, record: await get(namespace, key) })));
        yield page.filter((entry): entry is BackendEntry => entry.record !== undefined);
      }
    },
    namespaces: () =>
      distinct(`${literal(start)}*:${ANY_HASH}`, (key) => key.slice(start.length, -HASH_LENGTH - 1)),
    keyPrefixes: () => distinct(`*sealpack:*:${ANY_HASH}`, (key) => key.slice(0, key.indexOf('sealpack:'))),
    // Redis removes expired keys itself.
    purge: async () => 0,
  };
}
