// Whose a session is: the stamp that says so, and the user's records that it is checked against.
import { isBadRecord, usageError } from '../base/errors.js';
import type { Fields } from '../classes/class-options.js';
import type { SealedRecords } from '../store/sealed-records.js';
import { Revocations, survives } from './revocations.js';
import { SessionLists } from './session-lists.js';
import { type Revocation, type Stamp, dataOf, stampOf } from './stored-forms.js';
import { type Login, isOvertaken } from './visit.js';

/** How often a session in use renews its place in its list, which may have lost it. */
const RELIST_MS = 3_600_000;

/** Names a user. The number 42 and the text '42' are the same user. */
export type UserId = string | number | bigint;

/** Gives the user who is signed in to a session, if there is one. */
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
    'A user id must be a string or a number. Give userOf and revoke its text, as String(user.id).',
  );
}

export class Owners {
  readonly revocations: Revocations;
  readonly lists: SessionLists;
  readonly #records: SealedRecords<unknown>;
  readonly #userOf: UserOf<Fields>;

  constructor(records: SealedRecords<unknown>, userOf: UserOf<Fields>, report: (error: unknown) => void) {
    this.revocations = new Revocations(records, report);
    this.lists = new SessionLists(records, report);
    this.#records = records;
    this.#userOf = userOf;
  }

  userOf(stored: Fields): string | undefined {
    return userIdFrom(this.#userOf(dataOf(stored)));
  }

  /** A session that got its user where nothing was stamped is of generation 0, which any revocation ends. */
  ownerOf(stored: Fields): Owner | undefined {
    const user = this.userOf(stored);
    if (user === undefined) return undefined;
    const stamp = stampOf(stored);
    return { user, generation: stamp?.user === user ? (stamp.generation ?? 0) : 0 };
  }

  async isRevoked(handle: string, { user, generation }: Owner): Promise<boolean> {
    return !survives(await this.revocations.of(user), handle, generation);
  }

  /** The owner of a session that is being signed in, or undefined if a revocation or a logout has overtaken the login. */
  async admit(login: Login): Promise<Owner | undefined> {
    const { user } = login;
    let revocation: Revocation | undefined;
    try {
      revocation = await this.revocations.of(user);
    } catch (error) {
      if (!isBadRecord(error)) throw error;
      // The record may have revoked anything. A new one that revokes everything lets the user sign in again.
      const { generation } = await this.revocations.add(user);
      return login.visit.endedUser === user ? undefined : { user, generation };
    }
    return isOvertaken(login, revocation) ? undefined : { user, generation: revocation?.generation ?? 0 };
  }

  /** The owner of a session that goes on under another handle, or undefined if it was revoked. */
  async carryOver(handle: string, { user, generation }: Owner): Promise<Owner | undefined> {
    const revocation = await this.revocations.of(user);
    return survives(revocation, handle, generation)
      ? { user, generation: revocation?.generation ?? 0 }
      : undefined;
  }

  /** The stamp of a session that will be written with this ttl. The list comes first, so that it lacks none. */
  async enlist(handle: string, owner: Owner, stamp: Stamp, ttl: number): Promise<Stamp> {
    const now = this.#records.serializer.now();
    if (isListed(stamp, handle, owner, now + ttl)) return { ...stamp, ...owner };
    const listed = { handle, until: now + ttl + Math.min(ttl, RELIST_MS) };
    await this.lists.add(owner.user, listed);
    return { createdAt: stamp.createdAt, ...owner, listed };
  }
}

export function isListed(stamp: Stamp, handle: string, { user }: Owner, expiresAt: number): boolean {
  return stamp.user === user && stamp.listed?.handle === handle && stamp.listed.until >= expiresAt;
}
