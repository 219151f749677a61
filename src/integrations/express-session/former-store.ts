// Moves sessions out of the store that an application used before.
import { storageError } from '../../base/errors.js';
import type { Fields } from '../../classes/class-options.js';
import { dataOf } from '../../sessions/records.js';
import type { SealedRecords } from '../../store/sealed-records.js';
import type { Callback, Framework } from './frameworks.js';
import { cookieOf, ttlOf } from './session-cookie.js';

/** A store of express-session or @fastify/session that sessions are moved out of. */
export interface FormerStore {
  get(id: string, callback: Callback): unknown;
  destroy(id: string, callback: Callback): unknown;
  clear?(callback: Callback): unknown;
  touch?: unknown;
}

export async function moveSession(
  former: FormerStore,
  records: SealedRecords<Fields>,
  id: string,
  defaultTtl: number,
): Promise<void> {
  const found = await ask(former, 'get', id);
  if (!found) return;
  const data = dataOf(Object.fromEntries(Object.entries(found)));
  if (data.cookie) data.cookie = cookieOf(data);
  // A store with touch() may have extended the session without updating the expiry inside it.
  if (former.touch && data.cookie?.originalMaxAge > 0)
    data.cookie.expires = new Date(Date.now() + data.cookie.originalMaxAge);
  const ttl = ttlOf(data.cookie, defaultTtl);
  if (ttl <= 0) return;
  const key = records.keyOf(id);
  const written = await records.update(key, ({ value }) =>
    value ? undefined : { value: data, expiry: { ttl } },
  );
  if (written.value !== data) return;
  // Only the request that wrote the copy removes the original. If that is gone, the user logged out meanwhile.
  if (await ask(former, 'get', id)) await ask(former, 'destroy', id);
  else await records.delete(key);
}

export async function ask(
  former: FormerStore,
  method: 'get' | 'destroy' | 'clear',
  ...id: string[]
): Promise<Fields | undefined> {
  const call: Framework = former[method];
  if (!call) return undefined;
  try {
    return await new Promise((resolve, reject) => {
      call.call(former, ...id, (error: unknown, result?: Fields) =>
        error ? reject(error) : resolve(result),
      );
    });
  } catch (cause) {
    // In the store contract, ENOENT means "no such session".
    if ((cause as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw storageError('The store in migrateFrom', cause);
  }
}
