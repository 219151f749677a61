// A session as one request has it, and that request's writes. Each write to a stored session is a compare-and-swap
// from a record that was read, so a session that is gone stays gone.
import { hasCode } from '../base/errors.js';
import { warnOnce } from '../base/reporting.js';
import type { Fields } from '../classes/class-options.js';
import type { Reading, Replacement } from '../store/sealed-records.js';
import { type Baseline, changedKeys, copyKeys, withoutSymbolKeys } from './baseline.js';
import { MARK, type Marker, type Stamp, dataOf, stampOf } from './records.js';
import { DEFAULT_TTL, type SessionRepository, type Standing, type StoredSession } from './repository.js';
import { type RequestHistory, type State, type Verdict, newHistory, verdictOn } from './states.js';
import type { Owner } from './users.js';

export const LOGIN_REFUSED =
  'A login was refused, because its session ended or its user was revoked while the request was under way. ' +
  'To revoke and sign in within one request, pass the session id to revoke as `except`.';

/** How a framework wants a session written. A ttl of 0 or less deletes it. */
export interface Terms {
  ttl: number;
  fields?: Fields;
  /** If the data has not changed, the write is skipped when it would move the expiry by less than this. */
  resolution?: number;
}

/** The terms of a write, given what is stored now. */
type TermsFor = (stored: StoredSession | undefined) => Terms;

/** What a save stores, if its compare-and-swap succeeds. */
type Draft = Omit<StoredSession, 'reading'> & { expiry: { ttl: number } };

/** A save writes a draft, finds that the stored session will do, or is dropped or refused. */
type Outcome = Draft | StoredSession | Verdict;

export class RequestSession {
  readonly handle: string;
  history: RequestHistory;
  /** Undefined until it is loaded or saved. */
  stored: StoredSession | undefined;
  /** False for data of unknown origin, whose id may be that of a session that has ended. */
  hasFreshId = true;
  /** The session that this new one goes on from, with that one's age and generation. */
  continues: StoredSession | undefined;
  readonly #repository: SessionRepository;
  #baseline: Baseline | undefined;
  /** True once a save has met another request's write. The request's data then lacks some of what is stored. */
  #isBehind = false;

  constructor(repository: SessionRepository, handle: string, stored?: StoredSession, history = newHistory()) {
    this.#repository = repository;
    this.handle = handle;
    this.history = history;
    this.stored = stored;
    this.#baseline = stored && repository.baselineOf(stored.value);
  }

  /** The session, if it is valid. `fetchMissing` may put one in the store. */
  static async load(
    repository: SessionRepository,
    handle: string,
    fetchMissing?: () => Promise<void>,
  ): Promise<RequestSession | undefined> {
    const history = newHistory();
    const stored = await repository.load(handle, fetchMissing);
    if (!stored) return undefined;
    const { value, owner, expiresAt } = stored;
    const session = new RequestSession(repository, handle, stored, history);
    const now = repository.now();
    const stamp = stampOf(value);
    if (owner ? listingOf(stamp, handle, owner, now) : !repository.isStamping || stamp) return session;
    // A session from before `userOf` or `maxLifetime` was set joins its list, and starts its lifetime, on first use.
    const ttl = expiresAt === Infinity ? DEFAULT_TTL : Math.max(expiresAt - now, 1);
    if ((await session.save(dataOf(value), () => ({ ttl }))) !== 'store') return undefined;
    return new RequestSession(repository, handle, session.stored, history);
  }

  /** True if a save of unchanged data would move the expiry too little to be worth a write. */
  isRecent(stored: StoredSession, { ttl, resolution = 0 }: Terms): boolean {
    const wanted = Math.min(ttl, this.#repository.lifeLeft(stored.value));
    const left = stored.expiresAt - this.#repository.now();
    return wanted > 0 && left > 0 && Math.abs(wanted - left) < resolution;
  }

  /** The keys that the request has changed since it loaded or saved the session. */
  changesIn(data: Fields): string[] {
    return changedKeys(this.#baseline, this.#repository.baselineOf(data));
  }

  /** Takes the keys that the request has changed out of `data`. No later save writes or deletes them. */
  discardChanges(data: Fields): void {
    for (const name of this.changesIn(data)) if (delete data[name]) this.#baseline?.delete(name);
    this.#isBehind = true;
  }

  /** Puts into `data` what other requests have changed, except where this request has changed it too. */
  catchUp(data: Fields, latest: StoredSession): void {
    const ours = this.changesIn(data);
    const theirs = this.changesIn(latest.value).filter((name) => !ours.includes(name));
    copyKeys(data, latest.value, theirs);
  }

  /** Writes the keys that changed. `data` is a shallow copy, which the save may alter. */
  async save(data: Fields, termsFor: TermsFor): Promise<Verdict> {
    const { records, read } = this.#repository;
    const baseline = this.#repository.baselineOf(data);
    const changed = changedKeys(this.#baseline, baseline);
    let outcome!: Outcome;
    const decide = async (seen: Reading<Fields>): Promise<Replacement<Fields> | undefined> => {
      outcome = await (this.stored
        ? this.#merge(seen, data, changed, termsFor)
        : this.#create(seen, data, changed, termsFor(undefined)));
      if (typeof outcome === 'string' || !('expiry' in outcome)) return undefined;
      return outcome.expiry.ttl > 0 ? outcome : { value: undefined };
    };
    const reading = await records
      .update(this.handle, decide, { seen: this.#expected(), read })
      .catch((error: unknown) => {
        if ((this.stored ?? this.continues) && hasCode(error, 'ERR_KEY_ERASED')) return undefined;
        if (!hasCode(error, 'ERR_UNSERIALIZABLE')) throw error;
        // Only now, so that no other save pays for the copy.
        try {
          data = withoutSymbolKeys(data);
        } catch {
          // What a getter throws may quote a secret. The serializer's error hides it.
          throw error;
        }
        return records.update(this.handle, decide, { read });
      });
    if (outcome === 'refuse') warnOnce('SEALPACK_LOGIN_REVOKED', LOGIN_REFUSED);
    if (typeof outcome === 'string') return outcome;
    if (!reading?.value) return this.#verdict(data, 'ended');
    this.stored = { reading, value: outcome.value, owner: outcome.owner, expiresAt: outcome.expiresAt };
    this.#baseline = baseline;
    return 'store';
  }

  /**
   * One half of a regenerate, which goes on with a new session and the same history. The
   * application may copy from `data`, so that catches up. Returns the id's standing just before.
   */
  async giveUpId(data: Fields): Promise<Standing> {
    const { handle, history, stored } = this;
    const user = stored?.owner?.user;
    history.formerHandles.push(handle);
    const { state, latest } = await this.#repository.replace(handle, user, history);
    if (!stored) return { state: 'live' };
    const isOwnDoing = history.destroyed?.has(handle) || (user !== undefined && history.revoked?.has(user));
    if (state !== 'live' && !isOwnDoing) history.formerState = state;
    if (state === 'live' && this.#repository.users) history.replaced ??= { handle, user };
    if (latest) this.catchUp(data, latest);
    return { state, latest };
  }

  /** Whether a regenerate was a login or a logout shows only in the new session, once that is saved. */
  async completeMarker(): Promise<void> {
    const { history, handle, stored } = this;
    const { replaced } = history;
    if (!replaced || replaced.handle === handle || (!stored?.owner && replaced.user === undefined)) return;
    history.replaced = undefined;
    const by = stored?.owner && { handle, user: stored.owner.user };
    const marker: Marker = { [MARK]: by ? 'replaced' : 'ended', user: replaced.user, ...(by && { by }) };
    await this.#repository.mark(replaced.handle, marker).catch(this.#repository.report);
  }

  /** What the store most likely holds. The first try then needs no read. */
  #expected(): Reading<Fields> | undefined {
    const { handle: key, stored } = this;
    if (!stored) return this.hasFreshId ? { key, record: undefined, value: undefined } : undefined;
    return this.#isBehind || stored.expiresAt <= this.#repository.now() ? undefined : stored.reading;
  }

  /** For a session that the request did not load. Whatever the id holds is replaced. */
  async #create(seen: Reading<Fields>, data: Fields, changed: string[], terms: Terms): Promise<Outcome> {
    const repository = this.#repository;
    // A session that is there keeps its age and its generation: writing over it is no way round either.
    const existing = await repository.validate(seen);
    if (seen.value && !existing) return this.#verdict(data, 'ended', repository.users?.userOf(seen.value));
    // An entry with no data brings nothing back. express-openid-connect notes a logout in one, again and again.
    const marker =
      !existing && !this.hasFreshId && changed.length > 0 && (await repository.markerOf(seen.key));
    if (marker) return this.#verdict(data, marker[MARK], marker.user);
    return this.#draft(existing ?? this.continues, data, terms);
  }

  async #merge(seen: Reading<Fields>, data: Fields, changed: string[], termsFor: TermsFor): Promise<Outcome> {
    const repository = this.#repository;
    let current = this.stored!;
    if (seen !== current.reading) {
      this.#isBehind = true;
      const valid = await repository.validate(seen);
      // A login that another request has already made under this id is no longer late.
      const isSameLogin = valid?.owner && valid.owner.user === repository.users!.userOf(data);
      const state = isSameLogin
        ? 'live'
        : (await repository.standingOf(seen, valid, current.owner?.user)).state;
      const verdict = this.#verdict(data, state);
      if (verdict !== 'store') return verdict;
      current = valid!;
      data = copyKeys(dataOf(current.value), data, changed);
    }
    const terms = termsFor(current);
    return changed.length === 0 && this.isRecent(current, terms)
      ? current
      : this.#draft(current, data, terms);
  }

  /** Adds the owner and the stamp to `value`, which follows from the session `before`. */
  async #draft(before: StoredSession | undefined, value: Fields, terms: Terms): Promise<Draft | Verdict> {
    const { handle, history } = this;
    const repository = this.#repository;
    const { users } = repository;
    Object.assign(value, terms.fields);
    const user = users?.userOf(value);
    let owner = before?.owner;
    // With the same user and id the generation stays, so a revocation that this write has not seen holds at the next
    // load. Any other write sheds that generation, so it is checked here.
    if (owner && (user !== owner.user || handle !== before!.reading.key)) {
      const generation = await users!.generationIfValid(before!.reading.key, owner);
      if (generation === undefined) return this.#verdict(value, 'ended');
      owner = user === owner.user ? { user, generation } : undefined;
    }
    if (user !== undefined && !owner) {
      if (verdictOn({ isLogin: true, hasNewId: true }, history.formerState) === 'refuse') return 'refuse';
      const generation = await users!.loginGeneration(user, handle, history);
      if (generation === undefined) return 'refuse';
      owner = { user, generation };
    }
    const earlier = before && stampOf(before.value);
    const now = repository.now();
    const ttl = Math.min(terms.ttl, repository.lifeLeft(before?.value));
    const createdAt = earlier?.createdAt ?? now;
    if (owner && ttl > 0) {
      const listed =
        listingOf(earlier, handle, owner, now + ttl) ?? (await users!.list(owner.user, handle, ttl));
      value[MARK] = { createdAt, ...owner, listed } satisfies Stamp;
    } else if (earlier || repository.isStamping) {
      // A machine without `userOf` leaves the owner as it is.
      value[MARK] = (!users && earlier) || { createdAt };
    }
    return { value, expiry: { ttl }, owner, expiresAt: now + ttl };
  }

  /** The verdict on saving `data` under the id that the request came with, whose user it knew as `known`. */
  #verdict(data: Fields, state: State, known = this.stored?.owner?.user): Verdict {
    const user = this.#repository.users?.userOf(data);
    return verdictOn({ isLogin: user !== undefined && user !== known, hasNewId: false }, state);
  }
}

/** The session's entry in its owner's list, if that lasts until this time. */
function listingOf(stamp: Stamp | undefined, handle: string, owner: Owner, until: number): Stamp['listed'] {
  const listed = stamp?.user === owner.user ? stamp.listed : undefined;
  return listed?.handle === handle && listed.until >= until ? listed : undefined;
}

/** Runs one request's calls on its session one after another, so that each starts from what the last one stored. */
export class Mutex {
  #last: Promise<unknown> | undefined;

  get isIdle(): boolean {
    return this.#last === undefined;
  }

  /** With nothing under way, `action` starts at once. */
  run<T>(action: () => Promise<T>): Promise<T> {
    const running = this.#last ? this.#last.then(action, action) : action();
    const release = (): void => {
      if (this.#last === running) this.#last = undefined;
    };
    this.#last = running;
    running.then(release, release);
    return running;
  }
}
