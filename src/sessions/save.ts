// One save of a session. Each write to a stored session is a compare-and-swap from a record that was read, so a
// session that is gone stays gone.
import { hasCode } from '../base/errors.js';
import { warnOnce } from '../base/reporting.js';
import type { Fields } from '../classes/class-options.js';
import { type Reading, backOff } from '../store/sealed-records.js';
import { type Changes, withChanges } from './baseline.js';
import { type Hold, type Stored, storedIn } from './hold.js';
import type { SessionKeeper } from './keeper.js';
import type { Owner, Owners } from './owners.js';
import { MARK, stampOf } from './stored-forms.js';

/** How a framework wants a session written, given what is stored now. A ttl of 0 or less deletes it. */
export interface Terms {
  ttl: number;
  fields?: Fields;
  /** If the data has not changed, the write is skipped when it would move the expiry by less than this. */
  resolution?: number;
}

export interface SaveOptions {
  terms(stored: Stored | undefined): Terms;
  /** Saves under this handle, and ends the old one. */
  moveTo?: string | undefined;
}

/** `conflict`: another write came first. `ended`: this request may write no more. */
type Outcome = Stored | 'conflict' | 'ended';

const LOGIN_REVOKED =
  'A login was not saved, because its user was revoked or signed out while the request was under way. ' +
  'To revoke and sign in within one request, pass the session id as `except`.';

/** Writes the keys that changed since the hold's baseline. False if the session has ended, or has another user. */
export async function save(
  keeper: SessionKeeper,
  hold: Hold,
  data: Fields,
  options: SaveOptions,
): Promise<boolean> {
  if (hold.isEnded) return false;
  const baseline = keeper.baselineOf(data);
  const saving = new Saving(keeper, hold, baseline.changesSince(hold.baseline, data), options);
  const outcome = await (hold.stored ? saving.merge(hold.stored) : saving.create());
  if (outcome === 'ended') {
    hold.isEnded = true;
    return false;
  }
  hold.handle = outcome.reading.key;
  hold.stored = outcome;
  hold.baseline = baseline;
  return true;
}

/** True if a save of unchanged data would move the expiry too little to be worth a write. */
export function isRecent(keeper: SessionKeeper, stored: Stored, { ttl, resolution = 0 }: Terms): boolean {
  const wanted = Math.min(ttl, keeper.lifeLeft(stored.value));
  const left = stored.expiresAt - keeper.now();
  return wanted > 0 && left > 0 && Math.abs(wanted - left) < resolution;
}

class Saving {
  readonly #keeper: SessionKeeper;
  readonly #hold: Hold;
  readonly #changes: Changes;
  readonly #options: SaveOptions;

  constructor(keeper: SessionKeeper, hold: Hold, changes: Changes, options: SaveOptions) {
    this.#keeper = keeper;
    this.#hold = hold;
    this.#changes = changes;
    this.#options = options;
  }

  /** For a session that the request did not load. Whatever the handle holds is replaced. */
  async create(): Promise<Stored | 'ended'> {
    const keeper = this.#keeper;
    const { predecessor } = this.#hold;
    const handle = this.#options.moveTo ?? this.#hold.handle;
    const { ttl, fields } = this.#options.terms(undefined);
    const value = { ...fields, ...this.#changes.set };
    if (!keeper.isStamping)
      return storedIn(await keeper.records.overwrite(handle, value, { ttl }), undefined);

    const formerUser = predecessor?.owner?.user;
    const isContinued = formerUser !== undefined && formerUser === keeper.owners!.userOf(value);
    for (let conflicts = 0; ; conflicts++) {
      // A session that is there keeps its age and its generation: writing over it is no way round either.
      const reading = await keeper.records.readOrReport(handle, keeper.report);
      const existing = await keeper.validate(reading);
      if (!existing && reading.value !== undefined) return 'ended';
      const before = existing ?? (isContinued ? predecessor : undefined);
      const next = before ? { ...value, [MARK]: stampOf(before.value) } : value;
      const outcome = await this.#write(before, reading, next, ttl);
      if (outcome !== 'conflict') return outcome;
      await backOff(conflicts);
    }
  }

  async merge(loaded: Stored): Promise<Stored | 'ended'> {
    const hold = this.#hold;
    // The record that was loaded is usually still there, so the first try needs no read.
    if (!hold.isBehind) {
      // Its objects are the request's too, which may have altered one and then put a copy of the original back.
      const outcome = await this.#tryMerge(loaded, { ...loaded.value, ...this.#changes.kept });
      if (outcome !== 'conflict') return outcome;
      hold.isBehind = true;
    }
    for (let conflicts = 1; ; conflicts++) {
      const stored = await this.#keeper.reload(hold.handle);
      if (!stored || stored.owner?.user !== loaded.owner?.user) return 'ended';
      const outcome = await this.#tryMerge(stored, stored.value);
      if (outcome !== 'conflict') return outcome;
      await backOff(conflicts);
    }
  }

  /** `current` is what `stored` holds. */
  async #tryMerge(stored: Stored, current: Fields): Promise<Outcome> {
    const keeper = this.#keeper;
    const { moveTo } = this.#options;
    const terms = this.#options.terms(stored);
    if (this.#changes.isEmpty && isRecent(keeper, stored, terms)) return stored;
    const ttl = Math.min(terms.ttl, keeper.lifeLeft(current));
    if (ttl <= 0) return (await keeper.records.replace(stored.reading, undefined)) ? 'ended' : 'conflict';
    // It has expired since it was read, unless another request has extended it.
    if (stored.expiresAt <= keeper.now()) return 'conflict';

    const next = Object.assign(withChanges(current, this.#changes), terms.fields);
    try {
      if (moveTo === undefined) return await this.#write(stored, stored.reading, next, ttl);
      return await this.#move(stored, moveTo, next, terms.ttl);
    } catch (error) {
      if (hasCode(error, 'ERR_KEY_ERASED')) return 'ended';
      throw error;
    }
  }

  /** The copy comes first, so that an outage loses nothing. Nobody has its id until the original is gone. */
  async #move(stored: Stored, handle: string, next: Fields, ttl: number): Promise<Outcome> {
    const keeper = this.#keeper;
    // A login starts a new lifetime. A new id alone does not.
    const user = keeper.owners?.userOf(next);
    if (user !== undefined && user !== stored.owner?.user) delete next[MARK];
    const vacancy = { key: handle, record: undefined, value: undefined };
    const copy = await this.#write(stored, vacancy, next, ttl);
    if (typeof copy === 'string') return 'ended';
    if (await keeper.records.replace(stored.reading, undefined)) {
      if (stored.owner) await keeper.unlist(stored.owner.user, stored.reading.key);
      return copy;
    }
    await keeper.destroy(handle);
    return 'conflict';
  }

  /** Puts `next`, which follows from the session `before`, in the place of `target`. */
  async #write(
    before: Stored | undefined,
    target: Reading<Fields>,
    next: Fields,
    asked: number,
  ): Promise<Outcome> {
    const keeper = this.#keeper;
    const owner = keeper.owners && (await this.#nextOwner(keeper.owners, before, target.key, next));
    if (owner === 'ended') return 'ended';
    const ttl = Math.min(asked, keeper.lifeLeft(next));
    if (ttl <= 0) return 'ended';
    const value = keeper.isStamping ? await keeper.stamped(target.key, next, owner, ttl) : next;
    const reading = await keeper.records.replace(target, value, { ttl });
    return reading ? storedIn(reading, owner) : 'conflict';
  }

  async #nextOwner(
    owners: Owners,
    before: Stored | undefined,
    handle: string,
    next: Fields,
  ): Promise<Owner | undefined | 'ended'> {
    const user = owners.userOf(next);
    const former = before?.owner;
    if (former) {
      // The generation stays, so a revocation that this write has not seen still holds at the next load.
      if (former.user === user && before.reading.key === handle) return former;
      // Any other write sheds that generation, so it is checked here.
      const carried = await owners.carryOver(before.reading.key, former);
      if (!carried) return 'ended';
      if (former.user === user) return carried;
    }
    if (user === undefined) return undefined;
    const owner = await owners.admit({ visit: this.#hold.visit, handle: this.#hold.handle, user });
    if (!owner) warnOnce('SEALPACK_LOGIN_REVOKED', LOGIN_REVOKED);
    return owner ?? 'ended';
  }
}
