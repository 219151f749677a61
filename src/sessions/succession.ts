// A framework regenerates in two calls: it destroys one session, and makes another. This joins the two, so that the
// new session brings back neither an ended one nor a value that another request has changed.
import type { Fields } from '../classes/class-options.js';
import type { Hold, Stored } from './hold.js';
import type { SessionKeeper } from './keeper.js';
import { type Moment, dataOf } from './stored-forms.js';
import { renewed } from './visit.js';

const WRITABLE = { writable: true, enumerable: true, configurable: true };

/** The first of the two calls. */
export interface Removal {
  /** The session as it was at its end. */
  last: Stored | undefined;
  /** The revocations that the caller had just made. */
  own: readonly Moment[];
}

/** False if another request had ended the session, or changed its user. */
export function succeed(next: Hold, former: Hold, { last, own }: Removal): boolean {
  const user = former.stored?.owner?.user;
  const isIntact = !former.stored || (last !== undefined && last.owner?.user === user);
  const visit = renewed(former.visit, former.handle, own);
  next.visit = isIntact ? visit : { ...visit, endedUser: user };
  return isIntact;
}

/** Puts into `data` what other requests changed since `former` was loaded, unless this request changed it too. */
export function catchUp(keeper: SessionKeeper, data: Fields, { baseline }: Hold, last: Stored): void {
  if (!baseline) return;
  const latest = dataOf(last.value);
  const { set, deleted } = keeper.baselineOf(latest).changesSince(baseline, latest);
  for (const name of [...Object.keys(set), ...deleted]) {
    if (!baseline.isUnchanged(name, data[name])) continue;
    if (!Object.hasOwn(set, name)) delete data[name];
    // Defined, because a key may be `__proto__`.
    else Object.defineProperty(data, name, { ...WRITABLE, value: set[name] });
  }
}
