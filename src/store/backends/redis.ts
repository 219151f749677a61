import { quote, storageError, usageError } from '../../base/errors.js';
import { checkDuration, checkOptionNames } from '../../base/option-checks.js';
import { warnOnce } from '../../base/reporting.js';
import { type Backend, type BackendEntry, withShortcuts } from '../backend.js';
import { HASH_LENGTH } from '../location.js';
import { NEEDS_CLIENT, type RedisConnection, inTime } from './redis/connection.js';
import { type Ioredis, ioredisConnection } from './redis/ioredis.js';
import { type NodeRedis, nodeRedisConnection } from './redis/node-redis.js';
import { scanKeys } from './redis/scan.js';
import { ANYTHING, writerOn } from './redis/writes.js';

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
  const prefix = prefixFor(connection, options.keyPrefix);
  const start = prefix + MARK;
  const anyEntry = `${literal(start)}*:${ANY_HASH}`;
  const write = writerOn(connection);

  const keyAt = (namespace: string, key: string): string => `${start}${namespace}:${key}`;
  const namespaceOf = (redisKey: string): string => redisKey.slice(start.length, -HASH_LENGTH - 1);
  const read = (at: string): Promise<Buffer | undefined> =>
    inTime(timeout, (deadline) => connection.send(at, ['GET', at], deadline) as Promise<Buffer | undefined>);

  async function* entries(pattern: string): AsyncGenerator<(BackendEntry & { namespace: string })[]> {
    for await (const redisKeys of scanKeys(connection, pattern, timeout)) {
      const records = await Promise.all(redisKeys.map(read));
      yield redisKeys.flatMap((redisKey, index) => {
        const record = records[index];
        return record
          ? [{ namespace: namespaceOf(redisKey), key: redisKey.slice(-HASH_LENGTH), record }]
          : [];
      });
    }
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

  const backend: RedisBackend = {
    get: (namespace, key) => read(keyAt(namespace, key)),
    async set(namespace, key, next, ttl) {
      await inTime(timeout, (deadline) => write(keyAt(namespace, key), ANYTHING, next, ttl, deadline));
    },
    delete: (namespace, key) =>
      inTime(timeout, (deadline) => write(keyAt(namespace, key), ANYTHING, undefined, undefined, deadline)),
    swap: (namespace, key, expected, next, ttl) =>
      inTime(timeout, (deadline) => write(keyAt(namespace, key), expected, next, ttl, deadline)),
    async *scan(namespace) {
      for await (const page of entries(literal(keyAt(namespace, '')) + ANY_HASH))
        yield page.map(({ key, record }) => ({ key, record }));
    },
    // Redis removes expired keys itself.
    purge: async () => 0,
    namespaces: () => distinct(anyEntry, namespaceOf),
    keyPrefixes(namespace) {
      if (namespace === undefined)
        return distinct(`*${MARK}*:${ANY_HASH}`, (key) => prefixOf(key, key.indexOf(MARK)));
      const middle = `${MARK}${namespace}:`;
      return distinct(`*${literal(middle)}${ANY_HASH}`, (key) => prefixOf(key, -middle.length - HASH_LENGTH));
    },
  };
  return withShortcuts(backend, { source: { client, name: prefix }, scanAll: () => entries(anyEntry) });
}

function connectionOf(client: object): RedisConnection {
  if (typeof (client as Ioredis)?.callBuffer === 'function') return ioredisConnection(client as Ioredis);
  if (typeof (client as NodeRedis)?.sendCommand === 'function')
    return nodeRedisConnection(client as NodeRedis);
  const advice = client instanceof Promise ? ' This is a promise: await it.' : '';
  throw usageError(NEEDS_CLIENT + advice);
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
