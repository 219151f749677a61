// A scan is whole, or it throws. A client's list of masters is not trusted: before the scan the servers
// themselves must account for every slot, and after it they must be the same servers with the same slots.
import { warnOnce } from '../../../base/reporting.js';
import { sleep } from '../../../base/timers.js';
import { PAGE_LENGTH } from '../../backend.js';
import { type Layout, type Owner, firstSlotOutside, keyInSlot, parseLayout } from './cluster-layout.js';
import { type RedisConnection, type Send, inTime } from './connection.js';

interface Server {
  send: Send;
  /** Changes when a cursor stops being valid, or when keys move in from another node. */
  history: string;
  layout: Layout | undefined;
}

/** Why the servers that answered are not the whole store. */
interface Gap {
  reason: string;
  slot?: number;
}

// In INFO: a restart, a failover, and the command by which MIGRATE delivers a key.
const HISTORY = /^(?:run_id:\w+|master_replid:\w+|cmdstat_restore-asking:calls=\d+)/gm;
// A master and its replicas share it.
const DATA_SET = /^master_replid:\w+/m;
const RETRY_MS = 200;

/** Pages of the keys that match a pattern. */
export async function* scanKeys(
  connection: RedisConnection,
  pattern: string,
  timeout: number,
): AsyncGenerator<string[]> {
  const servers = await allServers(connection, timeout);
  for (const { send } of servers) {
    let cursor = '0';
    do {
      const command = ['SCAN', cursor, 'MATCH', pattern, 'COUNT', String(PAGE_LENGTH)];
      const [next, keys] = (await inTime(timeout, (deadline) => send(command, deadline))) as [
        Buffer,
        Buffer[],
      ];
      cursor = String(next);
      yield keys.map(String);
    } while (cursor !== '0');
  }
  if (stateOf(await allServers(connection, timeout)) !== stateOf(servers)) {
    throw new Error(
      'Redis restarted, failed over or moved slots during the scan, so it may have missed entries. Run it again.',
    );
  }
}

function stateOf(servers: Server[]): string {
  const states = servers.map(({ history, layout }) => JSON.stringify([history, ownClaim(layout)]));
  return states.toSorted().join();
}

/** One server, or each master that has slots. A cluster's client gets `timeout` to catch up with a change. */
async function allServers(connection: RedisConnection, timeout: number): Promise<Server[]> {
  let giveUpAt: number | undefined;
  for (;;) {
    const masters = await inTime(timeout, connection.masters);
    const answers = await Promise.allSettled(masters.map((send) => describe(send, connection, timeout)));
    const answered = answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
    const failure = answers.find((answer) => answer.status === 'rejected')?.reason as Error | undefined;
    if (failure && !connection.isCluster) throw failure;
    if (answered.some(({ layout }) => !layout)) return answered;

    const servers = distinctHolders(answered);
    const gap = gapIn(servers.map(({ layout }) => layout!));
    if (!gap) return servers;
    if (!connection.isCluster) {
      throw new Error('This server is one node of a Redis Cluster. Connect with a cluster client.');
    }
    giveUpAt ??= performance.now() + timeout;
    if (performance.now() >= giveUpAt) {
      throw new Error(`${gap.reason} A scan would miss entries.${failure ? ` (${failure.message})` : ''}`);
    }
    const key = keyInSlot(gap.slot ?? 0);
    await inTime(timeout, (deadline) => connection.rediscover(key, deadline)).catch(() => {});
    await sleep(Math.min(RETRY_MS, timeout));
  }
}

/** A client may know a node under two addresses, or one that is no longer a master. */
function distinctHolders(servers: Server[]): Server[] {
  const holders = servers.filter(({ layout }) => layout!.isMoving || ownClaim(layout));
  return [...new Map(holders.map((server) => [server.layout!.self, server])).values()];
}

function ownClaim(layout: Layout | undefined): Owner | undefined {
  return layout?.owners.find(({ id }) => id === layout.self);
}

function gapIn(layouts: Layout[]): Gap | undefined {
  const slot = firstSlotOutside(layouts.flatMap((layout) => ownClaim(layout) ?? []));
  if (slot !== undefined) return { reason: `No master of the Redis Cluster answers for slot ${slot}.`, slot };
  if (layouts.some(({ isMoving }) => isMoving)) {
    return { reason: 'The Redis Cluster is moving slots. Let it finish, or run redis-cli --cluster fix.' };
  }
  // A master that was cut off and replaced still claims its slots.
  const views = layouts.map(({ owners }) => owners.map(({ id, ranges }) => `${id} ${ranges}`).join());
  if (new Set(views).size > 1)
    return { reason: 'The masters of the Redis Cluster disagree about its slots.' };
  return undefined;
}

async function describe(
  send: Send,
  { isCluster, sendToElected }: RedisConnection,
  timeout: number,
): Promise<Server> {
  const ask: Ask = (...command) => inTime(timeout, (deadline) => send(command, deadline));
  const info = await infoOf(ask);
  if (!info) warnOfMissingInfo();
  const isNode = isCluster || (await isClusterNode(ask, info));
  if (!isNode && /^master_link_status:down/m.test(info)) {
    throw new Error('This Redis server is a replica that has lost its master. Connect to the master.');
  }
  if (sendToElected && info) await checkElected(info, sendToElected, timeout);
  const layout = isNode ? parseLayout(String(await ask('CLUSTER', 'NODES'))) : undefined;
  return { send, history: String(info.match(HISTORY)), layout };
}

/** A deposed master takes writes for some seconds, and then drops them for the new master's data. */
async function checkElected(info: string, sendToElected: Send, timeout: number): Promise<void> {
  const elected = String(
    await inTime(timeout, (deadline) => sendToElected(['INFO', 'replication'], deadline)),
  );
  if (DATA_SET.exec(elected)?.[0] === DATA_SET.exec(info)?.[0]) return;
  throw new Error(
    'The sentinels name another master than the one that this client is connected to. Run it again after the failover, or give the client failoverDetector: true.',
  );
}

type Ask = (...command: string[]) => Promise<unknown>;

/** The reply to INFO, or `''` if the user may not run it. */
async function infoOf(ask: Ask): Promise<string> {
  return String(await ask('INFO', 'all').catch(emptyIfRefused));
}

/** One node of a cluster has only part of the keys. Every user may run HELLO, but a proxy may not know it. */
export async function isClusterNode(ask: Ask, info?: string): Promise<boolean> {
  info ??= await infoOf(ask);
  if (info) return /^cluster_enabled:1/m.test(info);
  const greeting = await ask('HELLO').catch(emptyIfRefused);
  return Object.values(Object(greeting)).map(String).includes('cluster');
}

function emptyIfRefused(error: Error): string {
  // Before Redis 6.2, HELLO needs an argument, which would change the connection's protocol.
  if (/^NOPERM|unknown command|wrong number of arguments/i.test(error.message)) return '';
  throw error;
}

function warnOfMissingInfo(): void {
  warnOnce(
    'SEALPACK_REDIS_PERMISSION',
    'This Redis user may not run INFO, so a scan cannot tell that the server restarted or failed over meanwhile. Add +info to its ACL.',
  );
}
