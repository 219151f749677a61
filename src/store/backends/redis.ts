import { quote, storageError, usageError } from '../../base/errors.js';
import { checkDuration, checkOptionNames } from '../../base/option-checks.js';
import { warnOnce } from '../../base/reporting.js';
import type { Backend, BackendEntry } from '../backend.js';
import { HASH_LENGTH } from '../location.js';
import { type RedisConnection, inTime } from './redis/connection.js';
import { type Ioredis, ioredisConnection } from './redis/ioredis.js';
import { type NodeRedis, nodeRedisConnection } from './redis/node-redis.js';
import { scanKeys } from './redis/scan.js';
import { type Write, writerOn } from './redis/writes.js';

/** Options of `redisBackend`. */
export interface RedisOptions {
  /** Milliseconds until an unanswered command is an error. Clients would wait out an outage. Default 5,000. */
  timeout?: number;
  /**
   * What comes before `sealpack:` in each Redis key, in place of the client's own `keyPrefix`. The default is
   * the client's under ioredis 5.9 or later, and none under other clients.
   */
  keyPrefix?: string;
}

/** What `redisBackend` returns. */
export interface RedisBackend extends Backend {
  namespaces(): Promise<string[]>;
  /**
   * Every key prefix behind which the server has an entry, or one of `namespace`, with `''` for none. It misses
   * none or it throws.
   */
  keyPrefixes(namespace?: string): Promise<string[]>;
}

const MARK = 'sealpack:';
// The exact length keeps namespace "a" apart from "a:b".
const ANY_HASH = '?'.repeat(HASH_LENGTH);

/**
 * Keeps records in Redis 6 or later, as `sealpack:<namespace>:<hash>`. Takes a client, pool, sentinel or cluster
 * of node-redis, or a client or cluster of ioredis or iovalkey.
 */
export function redisBackend(client: object, options: RedisOptions = {}): RedisBackend {
  checkOptionNames(options, ['timeout', 'keyPrefix'], 'redisBackend');
  const { timeout = 5000 } = options;
  checkDuration(timeout, 'timeout');
  const connection = connectionOf(client);
  const start = prefixFor(connection, options.keyPrefix) + MARK;
  const writeBefore = writerOn(connection);

  const keyAt = (namespace: string, key: string): string => `${start}${namespace}:${key}`;
  const write = (change: Write): Promise<boolean> =>
    inTime(timeout, (deadline) => writeBefore(change, deadline));

  async function get(namespace: string, key: string): Promise<Uint8Array | undefined> {
    const at = keyAt(namespace, key);
    const record = await inTime(timeout, (deadline) => connection.send(at, ['GET', at], deadline));
    return (record as Buffer | null) ?? undefined;
  }

  async function distinct(pattern: string, partOf: (redisKey: string) => string): Promise<string[]> {
    const parts = new Set<string>();
    try {
      for await (const redisKeys of scanKeys(connection, pattern, timeout)) {
        for (const redisKey of redisKeys) parts.add(partOf(redisKey));
      }
    } catch (cause) {
      throw storageError('The store', cause);
    }
    return [...parts];
  }

  return {
    get,
    async set(namespace, key, next, ttl) {
      await write({ key: keyAt(namespace, key), next, ttl });
    },
    delete: (namespace, key) => write({ key: keyAt(namespace, key), next: undefined, ttl: undefined }),
    swap: (namespace, key, expected, next, ttl) =>
      write({ key: keyAt(namespace, key), next, ttl, only: { over: expected } }),
    async *scan(namespace) {
      for await (const redisKeys of scanKeys(connection, literal(keyAt(namespace, '')) + ANY_HASH, timeout)) {
        const keys = redisKeys.map((redisKey) => redisKey.slice(-HASH_LENGTH));
        const page = await Promise.all(keys.map(async (key) => ({ key, record: await get(namespace, key) })));
        yield page.filter((entry): entry is BackendEntry => entry.record !== undefined);
      }
    },
    // Redis removes expired keys itself.
    purge: async () => 0,
    namespaces: () =>
      distinct(`${literal(start)}*:${ANY_HASH}`, (key) => key.slice(start.length, -HASH_LENGTH - 1)),
    keyPrefixes(namespace) {
      if (namespace === undefined)
        return distinct(`*${MARK}*:${ANY_HASH}`, (key) => prefixOf(key, key.indexOf(MARK)));
      const middle = `${MARK}${namespace}:`;
      return distinct(`*${literal(middle)}${ANY_HASH}`, (key) => prefixOf(key, -middle.length - HASH_LENGTH));
    },
  };
}

function connectionOf(client: object): RedisConnection {
  if (typeof (client as Ioredis)?.callBuffer === 'function') return ioredisConnection(client as Ioredis);
  if (typeof (client as NodeRedis)?.sendCommand === 'function')
    return nodeRedisConnection(client as NodeRedis);
  const advice = client instanceof Promise ? ' This is a promise: await it.' : '';
  throw usageError(`redisBackend needs a client of node-redis, ioredis or iovalkey.${advice}`);
}

/** The default follows where each client sends a raw command, because stored entries are already there. */
function prefixFor({ clientPrefix, appliesPrefix }: RedisConnection, chosen: string | undefined): string {
  if (chosen !== undefined) {
    if (typeof chosen !== 'string' || !chosen.isWellFormed()) throw usageError('keyPrefix must be a string.');
    return chosen;
  }
  const text = String(clientPrefix);
  if (appliesPrefix) {
    if (Buffer.from(text).equals(Buffer.from(clientPrefix))) return text;
    throw usageError('redisBackend needs a client whose keyPrefix is UTF-8 text.');
  }
  if (text !== '') {
    warnOnce(
      'SEALPACK_REDIS_PREFIX',
      `This Redis client does not apply its keyPrefix ${quote(text)} to sealpack's entries, so applications that differ only in it share them. ` +
        `Pass { keyPrefix: ${quote(text)} } to redisBackend to keep them apart, which leaves stored entries behind, ` +
        `or { keyPrefix: '' } to keep the entries where they are.`,
    );
  }
  return '';
}

/** Bytes that are not UTF-8 were read as U+FFFD, and a scan behind that prefix would find nothing. */
function prefixOf(redisKey: string, end: number): string {
  const prefix = redisKey.slice(0, end);
  if (!prefix.includes('\uFFFD')) return prefix;
  throw new Error(`The key prefix ${quote(prefix)} is not UTF-8 text, so its entries cannot be counted.`);
}

/** Text that a SCAN pattern matches exactly. */
function literal(text: string): string {
  return text.replace(/[\\*?[\]]/g, '\\$&');
}
