// Loads and saves sessions for any framework. Each write to a stored session is a compare-and-swap from a record
// that was read, so a session that is gone stays gone.
import { SealpackError, hasCode, isBadRecord } from '../base/errors.js';
import { checkDuration, checkFunction } from '../base/option-checks.js';
import { notify, warnOnce } from '../base/reporting.js';
import type { Fields } from '../classes/class-options.js';
import { peek } from '../graph/views/record-forms.js';
import { type Reading, type SealedStore, backOff } from '../store/sealed-store.js';
import { Baseline, type Changes, withChanges } from './baseline.js';
import { type Owner, Owners, type UserOf, isListed } from './owners.js';
import { thisMoment } from './revocations.js';
import { MARK, type Moment, dataOf, isSession, stampOf } from './stored-forms.js';

export const DEFAULT_TTL = 86_400_000;

export interface KeeperOptions {
  userOf?: UserOf<Fields> | undefined;
  maxLifetime?: number | undefined;
  /** A top-level key that is not merged. `Terms.fields` gives its value. */
  reserved?: string;
}

/** A valid session, as it was read. */
export interface Stored {
  reading: Reading<Fields>;
  value: Fields;
  /** Worked out at the read, because the request shares the objects in `value` and may change them. */
  owner: Owner | undefined;
}

/**
 * One request's hold on a session. It is new (`stored` is undefined), then stored, and it may be ended in either
 * state. An ended one never writes again.
 */
export class Hold {
  /** A revocation after this moment overtakes a login through this hold. */
  begunAt: Moment;
  handle: string;
  stored: Stored | undefined;
  /** What the request's data was when it was loaded or last saved. */
  baseline: Baseline | undefined;
  /** The session that a framework made this one from. If the first save has its user, that is no login. */
  predecessor: Stored | undefined;
  isEnded = false;

  constructor(handle: string, begunAt = thisMoment()) {
    this.handle = handle;
    this.begunAt = begunAt;
  }
}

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

export function checkKeeperOptions({ userOf, maxLifetime }: KeeperOptions): void {
  checkFunction(userOf, 'userOf');
  checkDuration(maxLifetime, 'maxLifetime');
}

export function expiryOf({ reading }: Stored): number {
  return peek(reading.record!).expiresAt ?? Infinity;
}

export class SessionKeeper {
  readonly store: SealedStore<Fields>;
  /** Undefined without `userOf`. */
  readonly owners: Owners | undefined;
  readonly maxLifetime: number;
  readonly #reserved: string | undefined;
  readonly #isStamping: boolean;

  constructor(store: SealedStore, { userOf, maxLifetime, reserved }: KeeperOptions) {
    this.store = store as SealedStore<Fields>;
    this.owners = userOf && new Owners(store, userOf, this.report);
    this.maxLifetime = maxLifetime ?? Infinity;
    this.#reserved = reserved;
    this.#isStamping = userOf !== undefined || maxLifetime !== undefined;
  }

  /** Tells of an error that fails no request. */
  readonly report = (error: unknown): void => {
    if (this.store.onError) notify(this.store.onError, error);
    else warnOnce('SEALPACK_SESSION_ERROR', `${describe(error)} Give the store onError to hear of each.`);
  };

  /** The session, if it is valid. `fetchMissing` may put one in the store. */
  async load(
    handle: string,
    fetchMissing?: () => Promise<void>,
  ): Promise<{ hold: Hold; data: Fields } | undefined> {
    const hold = new Hold(handle);
    try {
      let reading = await this.store.readAndRotate(handle);
      if (reading.value === undefined && fetchMissing)
        reading = await fetchMissing().then(() => this.store.read(handle));
      hold.stored = await this.#check(reading);
      if (hold.stored && this.#isStamping) hold.stored = await this.#stampIfNeeded(hold.stored);
    } catch (error) {
      if (!isBadRecord(error)) throw error;
      this.report(error);
      return undefined;
    }
    if (!hold.stored) return undefined;
    const data = dataOf(hold.stored.value);
    hold.baseline = new Baseline(this.store.serializer, data, this.#reserved);
    return { hold, data };
  }

  /** Writes the keys that changed since the hold's baseline. False if the session has ended, or has another user. */
  async save(hold: Hold, data: Fields, options: SaveOptions): Promise<boolean> {
    if (hold.isEnded) return false;
    const baseline = new Baseline(this.store.serializer, data, this.#reserved);
    const changes = baseline.changesSince(hold.baseline, data);
    const outcome = hold.stored
      ? await this.#merge(hold, hold.stored, changes, options)
      : await this.#create(hold, changes, options);
    if (outcome === 'ended') {
      hold.isEnded = true;
      return false;
    }
    hold.handle = outcome.reading.key;
    hold.stored = outcome;
    hold.baseline = baseline;
    return true;
  }

  async destroy(handle: string): Promise<void> {
    // Only the list needs this read, so its failure must not stop the logout.
    const user = this.owners && (await this.#userAt(handle).catch(this.report));
    await this.store.deleteAt(handle);
    if (user !== undefined) await this.#unlist(user, handle);
  }

  /** The session in a reading, unless it is past its lifetime or revoked. */
  async validate(reading: Reading<Fields>): Promise<Stored | undefined> {
    const { key, value } = reading;
    if (!isSession(value) || this.#lifeLeft(stampOf(value)?.createdAt) <= 0) return undefined;
    const owner = this.owners?.ownerOf(value);
    if (owner && (await this.owners!.isRevoked(key, owner))) return undefined;
    return { reading, value, owner };
  }

  /** `validate`, which also deletes a session that has ended, for the machines that do not check. */
  async #check(reading: Reading<Fields>): Promise<Stored | undefined> {
    const stored = await this.validate(reading);
    if (!stored && isSession(reading.value)) await this.store.replace(reading, undefined).catch(this.report);
    return stored;
  }

  /** A session from before `userOf` or `maxLifetime` was set joins its list, and starts its lifetime, on first use. */
  async #stampIfNeeded(first: Stored): Promise<Stored | undefined> {
    let stored: Stored | undefined = first;
    for (let conflicts = 0; stored; conflicts++) {
      const { reading, value, owner } = stored;
      const stamp = stampOf(value);
      const now = this.store.serializer.now();
      if (stamp && (!owner || isListed(stamp, reading.key, owner, now))) break;
      const expiresAt = expiryOf(stored);
      const ttl = Math.min(
        expiresAt === Infinity ? DEFAULT_TTL : expiresAt - now,
        this.#lifeLeft(stamp?.createdAt),
      );
      const next = await this.#stamped(reading.key, value, owner, ttl);
      const written = await this.store.replace(reading, next, { ttl: Math.max(ttl, 1) });
      if (written) return { reading: written, value: next, owner };
      await backOff(conflicts);
      stored = await this.#check(await this.store.read(reading.key));
    }
    return stored;
  }

  /** Saves a session that the request did not load. Whatever the handle holds is replaced. */
  async #create(hold: Hold, changes: Changes, options: SaveOptions): Promise<Stored | 'ended'> {
    const handle = options.moveTo ?? hold.handle;
    const { ttl, fields } = options.terms(undefined);
    const value = { ...fields, ...changes.set };
    if (!this.#isStamping)
      return { reading: await this.store.overwrite(handle, value, { ttl }), value, owner: undefined };

    const formerUser = hold.predecessor?.owner?.user;
    const isContinued = formerUser !== undefined && formerUser === this.owners!.userOf(value);
    for (let conflicts = 0; ; conflicts++) {
      // A session that is there keeps its age and its generation: writing over it is no way round either.
      const reading = await this.store.readOrReport(handle, this.report);
      const existing = await this.validate(reading);
      if (!existing && reading.value !== undefined) return 'ended';
      const before = existing ?? (isContinued ? hold.predecessor : undefined);
      const next = before ? { ...value, [MARK]: stampOf(before.value) } : value;
      const outcome = await this.#write(hold, before, reading, next, ttl);
      if (outcome !== 'conflict') return outcome;
      await backOff(conflicts);
    }
  }

  async #merge(
    hold: Hold,
    loaded: Stored,
    changes: Changes,
    options: SaveOptions,
  ): Promise<Stored | 'ended'> {
    // The record that was loaded is usually still there, so the first try needs no read.
    let stored: Stored | undefined = loaded;
    for (let conflicts = 0; stored && stored.owner?.user === loaded.owner?.user; conflicts++) {
      const outcome = await this.#tryMerge(hold, stored, changes, options).catch(endIfErased);
      if (outcome !== 'conflict') return outcome;
      if (conflicts > 0) await backOff(conflicts);
      stored = await this.#check(await this.store.readOrReport(hold.handle, this.report));
    }
    return 'ended';
  }

  async #tryMerge(
    hold: Hold,
    stored: Stored,
    changes: Changes,
    { terms, moveTo }: SaveOptions,
  ): Promise<Outcome> {
    const { ttl: asked, fields, resolution = 0 } = terms(stored);
    const ttl = Math.min(asked, this.#lifeLeft(stampOf(stored.value)?.createdAt));
    if (ttl <= 0) return (await this.store.replace(stored.reading, undefined)) ? 'ended' : 'conflict';
    const left = expiryOf(stored) - this.store.serializer.now();
    // It has expired since it was read, unless another request has extended it.
    if (left <= 0) return 'conflict';
    if (changes.isEmpty && Math.abs(ttl - left) < resolution) return stored;

    const next = Object.assign(withChanges(stored.value, changes), fields);
    if (moveTo === undefined) return this.#write(hold, stored, stored.reading, next, ttl);
    return this.#move(hold, stored, moveTo, next, asked);
  }

  /** The copy comes first, so that an outage loses nothing. Nobody has its id until the original is gone. */
  async #move(hold: Hold, stored: Stored, handle: string, next: Fields, ttl: number): Promise<Outcome> {
    // A login starts a new lifetime. A new id alone does not.
    const user = this.owners?.userOf(next);
    if (user !== undefined && user !== stored.owner?.user) delete next[MARK];
    const vacancy = { key: handle, record: undefined, value: undefined };
    const copy = await this.#write(hold, stored, vacancy, next, ttl);
    if (typeof copy === 'string') return 'ended';
    if (await this.store.replace(stored.reading, undefined)) {
      if (stored.owner) await this.#unlist(stored.owner.user, hold.handle);
      return copy;
    }
    await this.destroy(handle);
    return 'conflict';
  }

  /** Puts `next`, which follows from the session `before`, in the place of `target`. */
  async #write(
    hold: Hold,
    before: Stored | undefined,
    target: Reading<Fields>,
    next: Fields,
    asked: number,
  ): Promise<Outcome> {
    const owner = this.owners && (await this.#nextOwner(hold, before, target.key, this.owners.userOf(next)));
    if (owner === 'ended') return 'ended';
    const ttl = Math.min(asked, this.#lifeLeft(stampOf(next)?.createdAt));
    if (ttl <= 0) return 'ended';
    const value = this.#isStamping ? await this.#stamped(target.key, next, owner, ttl) : next;
    const reading = await this.store.replace(target, value, { ttl });
    return reading ? { reading, value, owner } : 'conflict';
  }

  async #nextOwner(
    hold: Hold,
    before: Stored | undefined,
    handle: string,
    user: string | undefined,
  ): Promise<Owner | undefined | 'ended'> {
    const former = before?.owner;
    if (former) {
      // The generation stays, so a revocation that this write has not seen still holds at the next load.
      if (former.user === user && before.reading.key === handle) return former;
      // Any other write sheds that generation, so it is checked here.
      const carried = await this.owners!.carryOver(before.reading.key, former);
      if (!carried) return 'ended';
      if (former.user === user) return carried;
    }
    if (user === undefined) return undefined;
    const owner = await this.owners!.admit(hold.handle, user, hold.begunAt);
    if (!owner) warnOnce('SEALPACK_LOGIN_REVOKED', LOGIN_REVOKED);
    return owner ?? 'ended';
  }

  async #stamped(handle: string, value: Fields, owner: Owner | undefined, ttl: number): Promise<Fields> {
    let stamp = stampOf(value) ?? { createdAt: this.store.serializer.now() };
    if (owner) stamp = await this.owners!.enlist(handle, owner, stamp, ttl);
    else if (this.owners) stamp = { createdAt: stamp.createdAt };
    return { ...value, [MARK]: stamp };
  }

  #lifeLeft(createdAt: number | undefined): number {
    if (createdAt === undefined) return this.maxLifetime;
    return createdAt + this.maxLifetime - this.store.serializer.now();
  }

  async #userAt(handle: string): Promise<string | undefined> {
    const { value } = await this.store.read(handle);
    return isSession(value) ? stampOf(value)?.user : undefined;
  }

  #unlist(user: string, handle: string): Promise<void> {
    return this.owners!.lists.remove(user, [handle]).catch(this.report);
  }
}

const LOGIN_REVOKED =
  'A login was not saved, because its user was revoked while the request was under way. To revoke and sign in ' +
  'within one request, pass the session id as `except`, or call revoke, then regenerate, then set the user.';

function endIfErased(error: unknown): 'ended' {
  if (hasCode(error, 'ERR_KEY_ERASED')) return 'ended';
  throw error;
}

function describe(error: unknown): string {
  return error instanceof SealpackError ? `${error.code}: ${error.message}` : 'A session could not be read.';
}
