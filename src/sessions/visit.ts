// Whether a request may still sign a user in, given what has happened since it began.
import type { Moment, Revocation } from './stored-forms.js';

/** One request, across the ids that its session has had. */
export interface Visit {
  readonly begunAt: Moment;
  readonly formerHandles?: readonly string[];
  /** The revocations that the request made itself. */
  readonly own?: readonly Moment[];
  /** The user of a session that it loaded, and that something else then ended. */
  readonly endedUser?: string | undefined;
}

export interface Login {
  visit: Visit;
  handle: string;
  user: string;
}

/** Enough for a result to pass through the async functions between `revoke` and a handler. */
const PROMISE_STEPS = 50;

let moments = 0;
let justMade: readonly Moment[] = [];

export function thisMoment(): Moment {
  return [Date.now(), ++moments];
}

/**
 * A request may revoke its user and then sign in, but nothing tells a store which request called `revoke`. Code that
 * runs straight after the call returns is that request's, since no other event can come between.
 */
export async function creditToCaller({ at }: Revocation): Promise<void> {
  justMade = [...justMade, at];
  for (let step = 0; step < PROMISE_STEPS; step++) await Promise.resolve();
  justMade = justMade.filter((moment) => moment !== at);
}

/** The revocations that the running code has just made. */
export function ownRevocations(): readonly Moment[] {
  return justMade;
}

/** The visit, once its session has given up this handle. */
export function renewed(visit: Visit, handle: string, own: readonly Moment[]): Visit {
  const formerHandles = [...(visit.formerHandles ?? []), handle];
  return { ...visit, formerHandles, own: [...(visit.own ?? []), ...own] };
}

/** True if the user was signed out while the login was under way. */
export function isOvertaken({ visit, handle, user }: Login, revocation: Revocation | undefined): boolean {
  const { begunAt, formerHandles = [], own = [], endedUser } = visit;
  if (revocation && own.some((moment) => compare(moment, revocation.at) === 0)) return false;
  if (endedUser === user) return true;
  if (!revocation) return false;
  const { spared, at } = revocation;
  if (spared && [handle, ...formerHandles].includes(spared.handle)) return false;
  // Only clocks can tell. Both ends are bounded, so that a revocation from a fast clock does not lock the user out.
  return compare(begunAt, at) < 0 && compare(at, thisMoment()) < 0;
}

function compare([time, count]: Moment, [otherTime, otherCount]: Moment): number {
  return time - otherTime || count - otherCount;
}
