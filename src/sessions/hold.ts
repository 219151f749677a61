import type { Fields } from '../classes/class-options.js';
import { peek } from '../graph/views/record-input.js';
import type { Reading } from '../store/sealed-records.js';
import type { Baseline } from './baseline.js';
import type { Owner } from './owners.js';
import { type Visit, thisMoment } from './visit.js';

/** A valid session, as it was read. */
export interface Stored {
  reading: Reading<Fields>;
  value: Fields;
  /** Worked out at the read, because the request shares the objects in `value` and may change them. */
  owner: Owner | undefined;
  expiresAt: number;
}

export function storedIn(reading: Reading<Fields>, owner: Owner | undefined): Stored {
  return { reading, value: reading.value!, owner, expiresAt: peek(reading.record!).expiresAt ?? Infinity };
}

/**
 * One request's hold on a session. It is new (`stored` is undefined), then stored, and it may be ended in either
 * state. An ended one never writes again.
 */
export class Hold {
  visit: Visit;
  handle: string;
  stored: Stored | undefined;
  /** What the request's data was when it was loaded or last saved. */
  baseline: Baseline | undefined;
  /** The session that a framework made this one from. If the first save has its user, that is no login. */
  predecessor: Stored | undefined;
  /** True once a save has met another request's write. The request's data then lacks some of what is stored. */
  isBehind = false;
  isEnded = false;

  constructor(handle: string, visit: Visit = { begunAt: thisMoment() }) {
    this.handle = handle;
    this.visit = visit;
  }
}
