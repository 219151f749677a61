// What a namespace of sessions holds. A user's records share it, so that a rotation or a count of the sessions'
// keys cannot leave them out.
import type { Fields } from '../classes/class-options.js';

/** In a session, the key of its stamp. In a user's record, the key of its kind. */
export const MARK = '__sealpack';

/** What we know of a session beside its data. It is a top-level key, which version 1.0 keeps when it saves. */
export interface Stamp {
  createdAt: number;
  user?: string;
  /** The user's generation when the session became theirs. */
  generation?: number;
  /** The session's entry in its user's list. */
  listed?: Listing;
}

/** The latest revocation of a user. It decides which sessions are valid. */
export interface Revocation {
  [MARK]: 'revocation';
  /** Grows with each revocation. A user who has had none is in generation 0. */
  generation: number;
  at: Moment;
  /** The session that was excepted, and the oldest generation that it may have. */
  spared?: { handle: string; since: number };
}

/** A user's sessions, for display. */
export interface SessionList {
  [MARK]: 'list';
  entries: Listing[];
}

export interface Listing {
  handle: string;
  /** No earlier than the session's expiry. */
  until: number;
}

/** The wall clock, and a count that orders one process's events within a millisecond. */
export type Moment = [time: number, count: number];

export function isSession(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && typeof (value as Fields)[MARK] !== 'string';
}

export function stampOf(stored: Fields): Stamp | undefined {
  return stored[MARK];
}

/** The application's part of a stored session, as an object of its own. */
export function dataOf(stored: Fields): Fields {
  const { [MARK]: _stamp, ...data } = stored;
  return data;
}
