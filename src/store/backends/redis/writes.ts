// A write may wait in a client's queue, be sent again after a reconnection, or sit in a socket, and so arrive
// after its call has failed. Each one therefore carries its deadline, and Redis refuses it after that.
import { warnOnce } from '../../../base/reporting.js';
import { hasMagic } from '../../../record/envelope.js';
import { type Argument, type RedisConnection, checkDeadline } from './connection.js';

const NO_EVAL = /^(?:NOPERM|ERR unknown command).*[`']eval[`']/i;
const TOO_LATE = -1;
const LOST = 0;
/** A swap did not find what it expected, but what it was to write. */
const ALREADY_THERE = 2;

/** ARGV[1] is the deadline. The reply is the outcome, and the server's time or 0 if it may not be read. */
function script(body: string): string {
  return `local time = redis.pcall('TIME')
local now = time.err and 0 or time[1] * 1000 + math.floor(time[2] / 1000)
if now > tonumber(ARGV[1]) then return {${TOO_LATE}, now} end
${body}`;
}

// ARGV[2] is the record and ARGV[3] its expiry. A record is never empty, so the empty string stands for absent.
const STORE = `if ARGV[2] == '' then return {redis.call('DEL', KEYS[1]), now}
elseif ARGV[3] == '' then redis.call('SET', KEYS[1], ARGV[2])
elseif ARGV[3] == 'keep' then redis.call('SET', KEYS[1], ARGV[2], 'KEEPTTL')
else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return {1, now}`;

const WRITE = script(STORE);
const SWAP = script(`local found = redis.call('GET', KEYS[1]) or ''
if found ~= ARGV[4] then return {found == ARGV[2] and ${ALREADY_THERE} or ${LOST}, now} end
${STORE}`);

/** A swap passes what it expects, where undefined means absent. A plain write passes this. */
export const ANYTHING: unique symbol = Symbol('anything');

/** Makes a write before its deadline or never, and returns whether it changed the entry. No `next` deletes. */
export type Write = (
  key: string,
  expected: Uint8Array | undefined | typeof ANYTHING,
  next: Uint8Array | undefined,
  ttl: number | undefined | 'keep',
  deadline: number,
) => Promise<boolean>;

export function writerOn(connection: RedisConnection): Write {
  // The server's clock less ours. A reply takes time, so this errs towards an early deadline.
  // Until the first reply it is unknown: that write is refused, and tells the time.
  let clockOffset = -Infinity;

  return async (key, expected, next, ttl, deadline) => {
    const isSwap = expected !== ANYTHING;
    const socket = connection.socket?.();
    for (;;) {
      const serverDeadline = String(Math.max(0, Math.floor(deadline + clockOffset) - 1));
      const command = isSwap
        ? ['EVAL', SWAP, '1', key, serverDeadline, bytes(next), String(ttl ?? ''), bytes(expected)]
        : ['EVAL', WRITE, '1', key, serverDeadline, bytes(next), String(ttl ?? '')];
      let reply: unknown[];
      try {
        reply = (await connection.send(key, command, deadline)) as unknown[];
      } catch (error) {
        if (isSwap || !NO_EVAL.test((error as Error).message)) throw error;
        return writeWithoutScript(connection, key, next, ttl, deadline);
      }
      const outcome = Number(reply[0]);
      const serverTime = Number(reply[1]);
      if (serverTime === 0) warnOfLateWrites('TIME');
      clockOffset = serverTime - performance.now();
      if (outcome === TOO_LATE) {
        checkDeadline(deadline);
        continue;
      }
      // A client may send a command again whose answer was lost. Taken for a conflict, the change would be made twice.
      // A record has a random nonce, so no other call can have stored the same one.
      const isDone = outcome === ALREADY_THERE ? next !== undefined && hasMagic(next) : outcome !== LOST;
      if (!isDone && isSwap && socket && socket !== connection.socket!())
        throw new Error('The connection broke during a write, which may have been made.');
      return isDone;
    }
  };
}

/** For a user that may run no script. Only a swap cannot do without. */
async function writeWithoutScript(
  connection: RedisConnection,
  key: string,
  next: Uint8Array | undefined,
  ttl: number | undefined | 'keep',
  deadline: number,
): Promise<boolean> {
  checkDeadline(deadline);
  warnOfLateWrites('EVAL');
  if (!next) return Number(await connection.send(key, ['DEL', key], deadline)) > 0;
  const expiry = ttl === undefined ? [] : ['PX', String(ttl)];
  await connection.send(key, ['SET', key, bytes(next), ...expiry], deadline);
  return true;
}

function bytes(record: Uint8Array | undefined): Argument {
  if (!record) return '';
  return Buffer.isBuffer(record) ? record : Buffer.from(record.buffer, record.byteOffset, record.length);
}

function warnOfLateWrites(command: string): void {
  warnOnce(
    'SEALPACK_REDIS_PERMISSION',
    `This Redis user may not run ${command}, so a write that timed out can still take effect later. Add +${command.toLowerCase()} to its ACL.`,
  );
}
