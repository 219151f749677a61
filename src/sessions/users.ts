// Whose a session is, and the two records of each user: the latest revocation, and the list of sessions.
import { isBadRecord, usageError } from '../base/errors.js';
import { warnOnce } from '../base/reporting.js';
import type { Fields } from '../classes/class-options.js';
import type { ReadingSource, SealedRecords } from '../store/sealed-records.js';
import { type ListEntry, MARK, type Revocation, type SessionList, stampOf } from './records.js';
import { type RequestHistory, isDuring, thisMoment } from './states.js';

/** How often a session in use renews its entry in the list, which may have lost it. */
const RELIST_MS = 3_600_000;
/** A client that logs in for each call must not grow a list without end. */
const MAX_LISTED = 1000;

/** Names a user. The number 42 and the text '42' are the same user. */
export type UserId = string | number | bigint;

/** Returns the user who is signed in to a session, if there is one. */
export type UserOf<T> = (data: T) => UserId | false | null | undefined;

/** A session's user, and that user's generation when it became theirs. */
export interface Owner {
  user: string;
  generation: number;
}

export function userIdFrom(id: unknown): string | undefined {
  if (id === undefined || id === null || id === false || id === '') return undefined;
  const isText = typeof id === 'string' && id.isWellFormed();
  if (isText || typeof id === 'bigint' || Number.isFinite(id)) return String(id);
  throw usageError(
    'A user id must be a string or a number. Convert it for userOf and revoke, as in String(user.id).',
  );
}

export class Users {
  readonly #revocations: SealedRecords<Revocation>;
  readonly #lists: SealedRecords<SessionList>;
  readonly #userOf: UserOf<Fields>;
  readonly #report: (error: unknown) => void;
  #hasSeen: 'nothing' | 'only guests' | 'a user' = 'nothing';

  constructor(records: SealedRecords<unknown>, userOf: UserOf<Fields>, report: (error: unknown) => void) {
    this.#revocations = records as SealedRecords<Revocation>;
    this.#lists = records as SealedRecords<SessionList>;
    this.#userOf = userOf;
    this.#report = report;
  }

  userOf(session: Fields): string | undefined {
    const user = userIdFrom(this.#userOf(session));
    if (this.#hasSeen !== 'a user') this.#hasSeen = user === undefined ? 'only guests' : 'a user';
    return user;
  }

  warnIfNoUserSeen(): void {
    if (this.#hasSeen !== 'only guests') return;
    warnOnce(
      'SEALPACK_NO_USER',
      'revoke may have ended nothing: userOf has returned no user for any session in this process. Check that it ' +
        'reads the key that your login sets. With passport, that is (data) => data.passport?.user.',
    );
  }

  /** A session that got its user where nothing was stamped is of generation 0, which any revocation ends. */
  ownerOf(stored: Fields): Owner | undefined {
    const user = this.userOf(stored);
    if (user === undefined) return undefined;
    const stamp = stampOf(stored);
    return { user, generation: stamp?.user === user ? (stamp.generation ?? 0) : 0 };
  }

  /** The user's present generation, or undefined if the session was revoked. No clock takes part in this. */
  async generationIfValid(handle: string, { user, generation }: Owner): Promise<number | undefined> {
    const { value: revocation } = await this.#revocations.readAndRotate(this.#revocationKey(user));
    const present = revocation?.generation ?? 0;
    // A generation from the future means that the record was lost. Nobody can then say what it had revoked.
    return oldestValid(revocation, handle) <= generation && generation <= present ? present : undefined;
  }

  /** The generation of a login, or undefined if another request revoked the user while it was under way. */
  async loginGeneration(user: string, handle: string, history: RequestHistory): Promise<number | undefined> {
    let revocation: Revocation | undefined;
    try {
      revocation = (await this.#revocations.readAndRotate(this.#revocationKey(user))).value;
    } catch (error) {
      if (!isBadRecord(error)) throw error;
      // The record may have revoked anything. A new one that revokes everything lets the user sign in again.
      return this.revoke(user);
    }
    if (!revocation) return 0;
    const { generation, spared, at } = revocation;
    const isOwn = history.revoked?.get(user) === generation;
    const isSpared = spared && (spared.handle === handle || history.formerHandles.includes(spared.handle));
    return isDuring(at, history) && !isOwn && !isSpared ? undefined : generation;
  }

  async wasRevokedDuring(user: string, history: RequestHistory): Promise<boolean> {
    const { value } = await this.#revocations.read(this.#revocationKey(user));
    return value !== undefined && isDuring(value.at, history);
  }

  /** Ends every session of the user but the one with the handle `spare`, and returns the new generation. */
  async revoke(user: string, spare?: string): Promise<number> {
    const written = await this.#revocations.update(
      this.#revocationKey(user),
      ({ value: last }) => {
        // Starting from the time, the generations of a record that was lost do not come again.
        const generation = Math.max((last?.generation ?? 0) + 1, Date.now());
        const value: Revocation = { [MARK]: 'revocation', generation, at: thisMoment() };
        // An exception keeps a session as it is. One that was revoked before stays so.
        if (spare !== undefined) value.spared = { handle: spare, since: oldestValid(last, spare) };
        return { value };
      },
      this.#evenIfDamaged(this.#revocations),
    );
    return written.value!.generation;
  }

  async handlesOf(user: string): Promise<string[]> {
    const { value } = await this.#lists.readOrReport(this.#listKey(user), this.#report);
    return value?.entries.map(({ handle }) => handle) ?? [];
  }

  /** Lists a session that is about to be written with this ttl. The list comes first, so that it lacks none. */
  async list(user: string, handle: string, ttl: number): Promise<ListEntry> {
    const entry = { handle, until: this.#lists.serializer.now() + ttl + Math.min(ttl, RELIST_MS) };
    await this.#changeList(user, (entries) => {
      const earlier = entries.find((each) => each.handle === handle);
      const others = entries.filter((each) => each !== earlier);
      return [...others, earlier && earlier.until > entry.until ? earlier : entry].slice(-MAX_LISTED);
    });
    return entry;
  }

  unlist(user: string, handles: readonly string[]): Promise<void> {
    const ended = new Set(handles);
    const rest = (entries: ListEntry[]): ListEntry[] => entries.filter(({ handle }) => !ended.has(handle));
    return this.#changeList(user, rest).catch(this.#report);
  }

  async #changeList(user: string, change: (entries: ListEntry[]) => ListEntry[]): Promise<void> {
    await this.#lists.update(
      this.#listKey(user),
      ({ value }) => {
        const now = this.#lists.serializer.now();
        const entries = change(value?.entries ?? []).filter(({ until }) => until > now);
        if (entries.length === 0) return { value: undefined };
        const ttl = Math.max(...entries.map(({ until }) => until)) - now;
        return { value: { [MARK]: 'list', entries }, expiry: { ttl } };
      },
      this.#evenIfDamaged(this.#lists),
    );
  }

  #evenIfDamaged<T>(records: SealedRecords<T>): ReadingSource<T> {
    return { read: (key) => records.readOrReport(key, this.#report) };
  }

  #revocationKey(user: string): string {
    return this.#revocations.keyOf(user, 'revocation');
  }

  #listKey(user: string): string {
    return this.#lists.keyOf(user, 'session-list');
  }
}

function oldestValid(revocation: Revocation | undefined, handle: string): number {
  if (!revocation) return 0;
  return revocation.spared?.handle === handle ? revocation.spared.since : revocation.generation;
}
