// The states of a session id, and what a write does in each. A request loads a session, works, and writes later. By
// then the id is in one of these states:
//
//   state      stored as            a late save   a late login
//   live       the session          is merged     succeeds
//   replaced   a `replaced` marker  is dropped    succeeds if it moves to a new id, as a form submitted twice does
//   ended      an `ended` marker    is dropped    is refused
//
// A login replaces an id. A logout or a revocation ends it. So does a login that leaves an id which a revocation has
// just spared: the exception is for one session, and not for each copy of its cookie.

export type State = 'live' | 'replaced' | 'ended';

export interface Write {
  /** It signs a user in. */
  isLogin: boolean;
  /** It goes to another id than the one that the request came with. */
  hasNewId: boolean;
}

/** A dropped write is no error, and a refused one is. Neither stores anything. */
export type Verdict = 'store' | 'drop' | 'refuse';

export function verdictOn({ isLogin, hasNewId }: Write, state: State): Verdict {
  if (state === 'live') return 'store';
  if (!isLogin) return 'drop';
  return state === 'replaced' && hasNewId ? 'store' : 'refuse';
}

/** The wall clock, and a count that orders one process's events within a millisecond. */
export type Moment = [time: number, count: number];

let moments = 0;

export function thisMoment(): Moment {
  return [Date.now(), ++moments];
}

/** Both ends are bounded, so that a revocation from a fast clock locks nobody out. */
export function isDuring(moment: Moment, { begunAt }: RequestHistory): boolean {
  return isBefore(begunAt, moment) && isBefore(moment, thisMoment());
}

function isBefore([time, count]: Moment, [otherTime, otherCount]: Moment): boolean {
  return (time - otherTime || count - otherCount) < 0;
}

/** What a login needs to know of its request, across the ids that the request's session has had. */
export interface RequestHistory {
  readonly begunAt: Moment;
  /** The state in which the request found the id that it gave up. */
  formerState: State;
  /** The handles that it has given up. */
  readonly formerHandles: string[];
  /** The generation that its own `revoke` gave each user. */
  revoked?: Map<string, number>;
  /** The sessions that it has ended itself. */
  destroyed?: Set<string>;
  /** The live session that it gave up, until it is known whether that was for a login. */
  replaced?: { handle: string; user: string | undefined } | undefined;
}

export function newHistory(begunAt: Moment = thisMoment()): RequestHistory {
  return { begunAt, formerState: 'live', formerHandles: [] };
}
