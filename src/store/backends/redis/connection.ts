// What the backend needs of a Redis client, and the waiting that every client shares.
import { sleep } from '../../../base/timers.js';

export type Argument = string | Buffer;

/** String replies come as Buffers. `deadline` is a time on `performance.now()`, after which nobody waits. */
export type Send = (command: Argument[], deadline: number) => Promise<unknown>;

/** Keys go to the server as they are given: the client puts no prefix before them. */
export interface RedisConnection {
  /** The client's own `keyPrefix`, or `''`. */
  readonly clientPrefix: string | Buffer;
  /** Whether the client puts that prefix before the key of a raw command in upper case. */
  readonly appliesPrefix: boolean;
  readonly isCluster: boolean;
  /** Sends a command to the master that has `key`. */
  send(key: string, command: Argument[], deadline: number): Promise<unknown>;
  /** The masters that the client knows of. The list may be short or stale. */
  masters(deadline: number): Promise<Send[]>;
  /** Under Sentinel, if the client may not follow a failover: sends to the master that the sentinels name now. */
  sendToElected?: Send;
  /** For a client that sends unanswered commands again when it reconnects: its socket, while that is ready. */
  socket?(): unknown;
  /** Has a cluster's client learn the layout again. `misplacedKey` is in a slot that it has no master for. */
  rediscover(misplacedKey: string, deadline: number): Promise<unknown>;
}

export const NEEDS_CLIENT =
  'redisBackend needs a client of node-redis 4 or later (4.6 for a cluster), ioredis 4 or later, or iovalkey.';

const POLL_MS = 20;

/** Settles like `call`, or rejects after `timeout` milliseconds. A null reply becomes undefined. */
export function inTime<T>(
  timeout: number,
  call: (deadline: number) => Promise<T>,
): Promise<Exclude<T, null>> {
  return new Promise((resolve, reject) => {
    const reply = call(performance.now() + timeout);
    // Clients would wait out an outage.
    const timer = setTimeout(giveUp, Math.min(timeout, 2 ** 31 - 1), reject, timeout);
    reply.then(
      (value) => {
        clearTimeout(timer);
        resolve((value ?? undefined) as Exclude<T, null>);
      },
      (error: unknown) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}

function giveUp(reject: (error: Error) => void, timeout: number): void {
  reject(new Error(`Redis gave no answer in ${timeout} ms.`));
}

export function checkDeadline(deadline: number): void {
  if (performance.now() >= deadline) throw new Error('Redis is not connected.');
}

/** A client that is offline queues a command, and sends it long after its call has failed. So it waits here. */
export async function waitWhile(isOffline: () => boolean, deadline: number): Promise<void> {
  while (isOffline()) {
    await sleep(POLL_MS);
    checkDeadline(deadline);
  }
}
