// What a namespace of sessions holds. All kinds share it, so that no re-encryption or count can leave one out.
import type { Fields } from '../classes/class-options.js';
import type { Moment } from './states.js';

/** In a session, the key of its stamp. In any other record, the key of its kind. */
export const MARK = '__sealpack';

/** What is known of a session beside its data. It is a top-level key, so every release keeps it in a save. */
export interface Stamp {
  createdAt: number;
  user?: string;
  /** The user's generation when the session became theirs. */
  generation?: number;
  listed?: ListEntry;
}

/** Says what became of a session. It has a place of its own, where no release takes it for the session. */
export interface Marker {
  [MARK]: 'replaced' | 'ended';
  /** The session's user at that time. */
  user?: string | undefined;
  /** The session that the login made, once it is stored. */
  by?: { handle: string; user: string };
}

/** A user's latest revocation. It never expires, because a session of any age may still turn up. */
export interface Revocation {
  [MARK]: 'revocation';
  /** Grows with each revocation. A user who has had none is in generation 0. */
  generation: number;
  at: Moment;
  /** The session that was excepted, and the oldest generation that it may have. */
  spared?: { handle: string; since: number };
}

/** A user's sessions, for display. It may name sessions that have ended, and decides nothing. */
export interface SessionList {
  [MARK]: 'list';
  entries: ListEntry[];
}

export interface ListEntry {
  handle: string;
  /** No earlier than the session's expiry. */
  until: number;
}

export function isSession(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && typeof (value as Fields)[MARK] !== 'string';
}

export function stampOf(stored: Fields | undefined): Stamp | undefined {
  return stored?.[MARK];
}

/** The application's keys, as an object of its own. */
export function dataOf(session: Fields): Fields {
  const data: Fields = {};
  for (const name of Object.keys(session)) if (name !== MARK) setKey(data, name, session[name]);
  return data;
}

export function setKey(data: Fields, name: string, value: unknown): void {
  if (name !== '__proto__') data[name] = value;
  else Object.defineProperty(data, name, { value, writable: true, enumerable: true, configurable: true });
}
