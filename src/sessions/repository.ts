// The stored sessions of one namespace, for any framework: which are valid, what became of one, and how they end.
import { SealpackError, hasCode, isBadRecord, usageError } from '../base/errors.js';
import { checkDuration, checkFunction, checkOptionNames } from '../base/option-checks.js';
import { notify, warnOnce } from '../base/reporting.js';
import type { Fields } from '../classes/class-options.js';
import { peek } from '../graph/views/record-input.js';
import { HASH_LENGTH } from '../store/location.js';
import type { Reading, SealedRecords } from '../store/sealed-records.js';
import type { SealedStore } from '../store/sealed-store.js';
import { CLIENT_OPTIONS, type ClientOptions } from '../store/store-options.js';
import { type Baseline, baselineOf } from './baseline.js';
import { MARK, type Marker, dataOf, isSession, stampOf } from './records.js';
import type { RequestHistory, State } from './states.js';
import { type Owner, type UserId, type UserOf, Users, userIdFrom } from './users.js';

export const DEFAULT_TTL = 86_400_000;
/** A marker serves only requests that were under way when it was written. */
const MARKER_LIFE = { ttl: 1_800_000 };
/** How many logins in a row a late one may come after. */
const MAX_REPLACEMENTS = 8;
/** The application may be using the same connection pool. */
const CONCURRENCY = 20;
const HANDLE = new RegExp(`^[\\w-]{${HASH_LENGTH}}$`);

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

/** The options that `SessionStore` and `Sessions` share. Times are milliseconds. */
export interface SessionOptions<T> extends ClientOptions {
  /** How long a session lasts without use, unless `SessionStore` finds an expiry in its cookie. Default one day. */
  ttl?: number;
  /** How long a session lasts at most, however much it is used. Default no limit. */
  maxLifetime?: number;
  /** Returns a session's user, as in `(data) => data.passport?.user`. `sessionsOf` and `revoke` need it. */
  userOf?: UserOf<T>;
}

/** A valid session, as it was read or written. */
export interface StoredSession {
  reading: Reading<Fields>;
  value: Fields;
  /** Worked out at once, because the request shares the objects in `value` and may change them. */
  owner: Owner | undefined;
  expiresAt: number;
}

/** The state of an id, and the session in which its user goes on, if there is one. */
export interface Standing {
  state: State;
  latest?: StoredSession | undefined;
}

export function checkSessionOptions(options: SessionOptions<never>, others: string[], owner: string): void {
  checkOptionNames(options, [...CLIENT_OPTIONS, 'store', 'ttl', 'maxLifetime', 'userOf', ...others], owner);
  checkDuration(options.ttl, 'ttl');
  checkDuration(options.maxLifetime, 'maxLifetime');
  checkFunction(options.userOf, 'userOf');
}

export class SessionRepository {
  readonly store: SealedStore;
  readonly records: SealedRecords<Fields>;
  /** Undefined without `userOf`. */
  readonly users: Users | undefined;
  readonly #maxLifetime: number;
  /** Without `userOf` and `maxLifetime`, a session is stored as its data alone. */
  readonly isStamping: boolean;
  readonly #reserved: string | undefined;

  /** `reserved` names a top-level key that is not merged. `Terms.fields` has its value. */
  constructor(store: SealedStore, { userOf, maxLifetime }: SessionOptions<Fields>, reserved?: string) {
    this.store = store;
    this.records = store.records as SealedRecords<Fields>;
    this.users = userOf && new Users(store.records, userOf, this.report);
    this.#maxLifetime = maxLifetime ?? Infinity;
    this.isStamping = userOf !== undefined || maxLifetime !== undefined;
    this.#reserved = reserved;
  }

  /** Tells of an error that fails no request. */
  readonly report = (error: unknown): void => {
    if (this.store.onError) return notify(this.store.onError, error);
    const problem = error instanceof SealpackError ? `${error.code}: ${error.message}` : 'A session failed.';
    warnOnce('SEALPACK_SESSION_ERROR', `${problem} Pass onError to be called for each such error.`);
  };

  /** A record that does not open is reported, and counts as no session. */
  readonly read = (handle: string): Promise<Reading<Fields>> =>
    this.records.readOrReport(handle, this.report);

  now(): number {
    return this.store.serializer.now();
  }

  baselineOf(data: Fields): Baseline {
    return baselineOf(this.store.serializer, data, this.#reserved);
  }

  /** Milliseconds until `maxLifetime` ends the session. */
  lifeLeft(session: Fields | undefined): number {
    const createdAt = stampOf(session)?.createdAt;
    return createdAt === undefined ? this.#maxLifetime : createdAt + this.#maxLifetime - this.now();
  }

  /** The session in a reading, unless it is past its lifetime or revoked. */
  async validate(reading: Reading<Fields>): Promise<StoredSession | undefined> {
    const { key, value, record } = reading;
    if (!isSession(value) || this.lifeLeft(value) <= 0) return undefined;
    const owner = this.users?.ownerOf(value);
    if (owner && (await this.users!.generationIfValid(key, owner)) === undefined) return undefined;
    return { reading, value, owner, expiresAt: peek(record!).expiresAt ?? Infinity };
  }

  /** The session, if it is valid. `fetchMissing` may put one in the store. */
  async load(handle: string, fetchMissing?: () => Promise<void>): Promise<StoredSession | undefined> {
    try {
      let seen = await this.records.readAndRotate(handle);
      if (seen.value === undefined && fetchMissing) seen = await fetchMissing().then(() => this.read(handle));
      const stored = await this.validate(seen);

      // Deleted for the machines that do not check.
      if (!stored && isSession(seen.value)) await this.#end(handle, seen.value).catch(this.report);
      return stored;
    } catch (error) {
      return this.#reportBadRecord(error);
    }
  }

  /** The state of an id for a request that knew it as `user`'s, or a guest's. `valid` is what `seen` validates to. */
  async standingOf(
    seen: Reading<Fields>,
    valid: StoredSession | undefined,
    user: string | undefined,
    depth = 0,
  ): Promise<Standing> {
    if (valid && valid.owner?.user === user) return { state: 'live', latest: valid };
    // A login that kept the id has replaced a guest's session, and ended another user's.
    if (valid) return { state: user === undefined ? 'replaced' : 'ended' };
    if (seen.value !== undefined || depth > MAX_REPLACEMENTS) return { state: 'ended' };
    const marker = await this.markerOf(seen.key);
    // A session that expired, or that an older version removed, has no marker. A guest's then had no login to undo.
    if (marker?.[MARK] === 'ended' || (user !== undefined && marker?.user !== user))
      return { state: 'ended' };
    const by = marker?.by;
    if (!by) return { state: 'replaced' };
    // The end of the session that replaced it is its end too.
    const next = await this.read(by.handle);
    const { state, latest } = await this.standingOf(next, await this.validate(next), by.user, depth + 1);
    if (state === 'ended') return { state };
    return { state: 'replaced', latest: latest?.owner?.user === user ? latest : undefined };
  }

  async markerOf(handle: string): Promise<Marker | undefined> {
    return (await this.read(this.#markerKey(handle))).value as Marker | undefined;
  }

  /** A marker is written before its session is deleted, so whoever finds no session finds it. `ended` is final. */
  async mark(handle: string, marker: Marker): Promise<void> {
    const [key, next] = [this.#markerKey(handle), { value: marker, expiry: MARKER_LIFE }];
    const isKept = (value?: Fields): boolean => value?.[MARK] === 'ended' || (value?.by && !marker.by);
    if (marker[MARK] === 'ended') await this.records.overwrite(key, marker, MARKER_LIFE);
    else
      await this.records.update(key, ({ value }) => (isKept(value) ? undefined : next), { read: this.read });
  }

  /** Deletes a session that is being given a new id, and returns the id's standing just before. */
  async replace(handle: string, user: string | undefined, caller: RequestHistory): Promise<Standing> {
    let standing!: Standing;
    let valid: StoredSession | undefined;
    const decide = async (seen: Reading<Fields>): Promise<{ value: undefined }> => {
      valid = await this.validate(seen).catch(this.#reportBadRecord);
      standing = await this.standingOf(seen, valid, user);
      const owner = valid?.owner?.user;
      const isEnd = !valid || (owner !== undefined && (await this.users!.wasRevokedDuring(owner, caller)));
      if (seen.value) await this.mark(handle, { [MARK]: isEnd ? 'ended' : 'replaced', user: owner });
      return { value: undefined };
    };
    await this.records.update(handle, decide, { read: this.read });
    if (valid?.owner) await this.users!.unlist(valid.owner.user, [handle]);
    return standing;
  }

  /** A logout. True if there was a session. */
  async destroy(handle: string, caller?: RequestHistory): Promise<boolean> {
    // A record that cannot be read must not stop it.
    const seen = await this.records.read(handle).catch(this.report);
    if (!isSession(seen?.value)) return this.records.delete(handle).then(() => false);
    const { user, isDeleted } = await this.#end(handle, seen.value);
    if (caller && isDeleted) (caller.destroyed ??= new Set()).add(handle);
    if (user !== undefined) await this.users!.unlist(user, [handle]);
    return isDeleted;
  }

  async sessionsOf(id: UserId): Promise<SessionInfo[]> {
    const { users, user } = this.#checkUser(id, 'sessionsOf');
    const found = await inBatches(await users.handlesOf(user), async (handle): Promise<SessionInfo[]> => {
      const stored = await this.validate(await this.read(handle)).catch(this.#reportBadRecord);
      if (stored?.owner?.user !== user) return [];
      const createdAt = stampOf(stored.value)?.createdAt ?? this.now();
      const expiresAt = new Date(Math.min(stored.expiresAt, createdAt + this.#maxLifetime));
      return [{ handle, data: dataOf(stored.value), createdAt: new Date(createdAt), expiresAt }];
    });
    return found.sort((a, b) => a.createdAt.getTime() - b.createdAt.getTime());
  }

  /** `caller` is the request that makes the call, if that is known. It may sign the user in again. */
  async revoke(id: UserId, options: RevokeOptions, caller?: RequestHistory): Promise<void> {
    const { users, user } = this.#checkUser(id, 'revoke');
    checkOptionNames(options, ['except', 'handle'], 'revoke');
    const { except, handle } = options;
    // A form field that is missing must not end every session.
    if (handle !== undefined || ('handle' in options && except === undefined)) {
      if (except !== undefined) throw usageError('revoke takes except or handle, not both.');
      if (typeof handle !== 'string') throw usageError('handle must be a string from sessionsOf.');
      const value = HANDLE.test(handle) && (await this.records.read(handle)).value;
      if (isSession(value) && users.userOf(value) === user) await this.destroy(handle, caller);
    } else {
      try {
        const spare = except === undefined ? undefined : this.records.keyOf(except);
        const generation = await users.revoke(user, spare);
        if (caller) (caller.revoked ??= new Map()).set(user, generation);
      } catch (error) {
        // The erasure has ended every session.
        if (hasCode(error, 'ERR_KEY_ERASED')) return;
        throw error;
      }
      // The sessions have ended with that. Deleting them frees their space, and tells machines that do not check.
      await this.#deleteRevoked(users, user).catch(this.report);
    }
    users.warnIfNoUserSeen();
  }

  /** Calls `visit` with the data of each valid session, and returns their number. */
  async forEach(visit?: (data: Fields) => void): Promise<number> {
    let count = 0;
    for await (const reading of this.records.readings()) {
      const stored = await this.validate(reading).catch(this.#reportBadRecord);
      if (!stored) continue;
      visit?.(dataOf(stored.value));
      count++;
    }
    return count;
  }

  async clear(): Promise<void> {
    const { records, users } = this;
    // Sessions go first: one that outlasted its user's revocation would be valid again.
    if (users)
      for await (const { key, value } of records.readings()) if (isSession(value)) await records.delete(key);
    await this.store.clear();
  }

  /** No compare-and-swap, so that no stream of writes can hold a logout off. Nor can a marker that fails. */
  async #end(handle: string, session: Fields): Promise<{ user: string | undefined; isDeleted: boolean }> {
    let user: string | undefined;
    try {
      user = this.users?.userOf(session);
      await this.mark(handle, { [MARK]: 'ended', user });
    } catch (error) {
      this.report(error);
    }
    return { user, isDeleted: await this.records.delete(handle) };
  }

  async #deleteRevoked(users: Users, user: string): Promise<void> {
    const deleted = await inBatches(await users.handlesOf(user), async (handle): Promise<string[]> => {
      const { value } = await this.read(handle);
      const owner = isSession(value) ? users.ownerOf(value) : undefined;
      // Read after the session, which may be of a later generation than the one that this call began.
      if (owner?.user !== user || (await users.generationIfValid(handle, owner)) !== undefined) return [];
      await this.#end(handle, value!);
      return [handle];
    });
    if (deleted.length > 0) await users.unlist(user, deleted);
  }

  #markerKey(handle: string): string {
    return this.records.keyOf(handle, 'session-marker');
  }

  #checkUser(id: unknown, call: string): { users: Users; user: string } {
    if (!this.users) throw usageError(`${call} needs the option userOf, such as (data) => data.userId.`);
    const user = userIdFrom(id);
    if (user === undefined) throw usageError(`${call} needs a user id, as userOf returns it.`);
    return { users: this.users, user };
  }

  readonly #reportBadRecord = (error: unknown): undefined => {
    if (!isBadRecord(error)) throw error;
    this.report(error);
    return undefined;
  };
}

async function inBatches<T>(handles: string[], action: (handle: string) => Promise<T[]>): Promise<T[]> {
  const results: T[][] = [];
  for (let start = 0; start < handles.length; start += CONCURRENCY)
    results.push(...(await Promise.all(handles.slice(start, start + CONCURRENCY).map(action))));
  return results.flat();
}
