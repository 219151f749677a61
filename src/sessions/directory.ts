// Calls about many sessions: a user's, or all.
import { hasCode, isBadRecord, usageError } from '../base/errors.js';
import { checkOptionNames } from '../base/option-checks.js';
import type { Fields } from '../classes/class-options.js';
import { HASH_LENGTH } from '../store/location.js';
import type { SessionKeeper } from './keeper.js';
import { type Owners, type UserId, userIdFrom } from './owners.js';
import { type Revocation, dataOf, isSession, stampOf } from './stored-forms.js';
import { creditToCaller } from './visit.js';

/** One of a user's sessions. */
export interface SessionInfo<T = Fields> {
  /** Names the session to `revoke`. It cannot be used to log in, so a page may show it. */
  handle: string;
  data: T;
  createdAt: Date;
  expiresAt: Date;
}

/** Options of `revoke`. With neither, all of the user's sessions end. */
export interface RevokeOptions {
  /** The id of a session to keep. */
  except?: string | undefined;
  /** Ends only this session, and only if it is the user's. */
  handle?: string;
}

const HANDLE = new RegExp(`^[\\w-]{${HASH_LENGTH}}$`);
/** The application may be using the same connection pool. */
const CONCURRENCY = 20;

export async function sessionsOf(keeper: SessionKeeper, id: UserId): Promise<SessionInfo[]> {
  const { owners, user } = checkUser(keeper, id, 'sessionsOf');
  const handles = await owners.lists.handlesOf(user);
  const found = await inBatches(handles, async (handle): Promise<SessionInfo[]> => {
    const reading = await keeper.records.readOrReport(handle, keeper.report);
    const stored = await keeper.validate(reading).catch((error: unknown) => reportBadRecord(keeper, error));
    if (stored?.owner?.user !== user) return [];
    const createdAt = stampOf(stored.value)?.createdAt ?? keeper.now();
    const expiresAt = Math.min(stored.expiresAt, createdAt + keeper.maxLifetime);
    return [
      { handle, data: dataOf(stored.value), createdAt: new Date(createdAt), expiresAt: new Date(expiresAt) },
    ];
  });
  return found.flat().sort((a, b) => a.createdAt.getTime() - b.createdAt.getTime());
}

export async function revoke(keeper: SessionKeeper, id: UserId, options: RevokeOptions): Promise<void> {
  const { owners, user } = checkUser(keeper, id, 'revoke');
  checkOptionNames(options, ['except', 'handle'], 'revoke');
  const { except, handle } = options;
  // A form field that is missing must not end every session.
  if (handle !== undefined || ('handle' in options && except === undefined)) {
    if (except !== undefined) throw usageError('Give revoke either except or handle.');
    if (typeof handle !== 'string') throw usageError('handle must be a string from sessionsOf.');
    if (!HANDLE.test(handle)) return;
    const { value } = await keeper.records.read(handle);
    if (isSession(value) && owners.userOf(value) === user) await keeper.destroy(handle);
    return;
  }
  const spare = except === undefined ? undefined : keeper.records.keyOf(except);
  let revocation: Revocation;
  try {
    revocation = await owners.revocations.add(user, spare);
  } catch (error) {
    // The erasure has ended every session.
    if (hasCode(error, 'ERR_KEY_ERASED')) return;
    throw error;
  }
  // The sessions have ended with that. Deleting them frees their space, and tells machines that do not check.
  await deleteRevoked(keeper, owners, user).catch(keeper.report);
  void creditToCaller(revocation);
}

/** The data of every valid session. */
export async function* everySession(keeper: SessionKeeper): AsyncGenerator<Fields, void> {
  for await (const reading of keeper.records.readings()) {
    const stored = await keeper.validate(reading).catch((error: unknown) => reportBadRecord(keeper, error));
    if (stored) yield dataOf(stored.value);
  }
}

export async function clearSessions({ store, records, owners }: SessionKeeper): Promise<void> {
  // Sessions go first: one that outlasted its user's revocation would be valid again.
  if (owners) {
    for await (const { key, value } of records.readings()) if (isSession(value)) await records.delete(key);
  }
  await store.clear();
}

async function deleteRevoked(keeper: SessionKeeper, owners: Owners, user: string): Promise<void> {
  const deleted = await inBatches(await owners.lists.handlesOf(user), async (handle): Promise<string[]> => {
    const reading = await keeper.records.readOrReport(handle, keeper.report);
    const owner = isSession(reading.value) ? owners.ownerOf(reading.value) : undefined;
    // Read after the session, which may be of a later generation than the one that this call began.
    if (owner?.user !== user || !(await owners.isRevoked(handle, owner))) return [];
    await keeper.records.delete(handle);
    return [handle];
  });
  if (deleted.flat().length > 0) await owners.lists.remove(user, deleted.flat());
}

function checkUser({ owners }: SessionKeeper, id: unknown, call: string): { owners: Owners; user: string } {
  if (!owners) throw usageError(`${call} needs the option userOf, such as (data) => data.userId.`);
  const user = userIdFrom(id);
  if (user === undefined) throw usageError(`${call} needs a user id, as userOf gives it.`);
  return { owners, user };
}

function reportBadRecord(keeper: SessionKeeper, error: unknown): undefined {
  if (!isBadRecord(error)) throw error;
  keeper.report(error);
  return undefined;
}

async function inBatches<T>(handles: string[], action: (handle: string) => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  for (let start = 0; start < handles.length; start += CONCURRENCY)
    results.push(...(await Promise.all(handles.slice(start, start + CONCURRENCY).map(action))));
  return results;
}
