// Decides which stored sessions are valid, and loads and ends them, for any framework. save.ts writes them.
import { SealpackError, isBadRecord } from '../base/errors.js';
import { checkDuration, checkFunction } from '../base/option-checks.js';
import { notify, warnOnce } from '../base/reporting.js';
import type { Fields } from '../classes/class-options.js';
import { type Reading, type SealedRecords, backOff } from '../store/sealed-records.js';
import type { SealedStore } from '../store/sealed-store.js';
import { Baseline } from './baseline.js';
import { Hold, type Stored, storedIn } from './hold.js';
import { type Owner, Owners, type UserOf, isListed } from './owners.js';
import { MARK, dataOf, isSession, stampOf } from './stored-forms.js';

export const DEFAULT_TTL = 86_400_000;
/** After so many lost swaps a logout deletes whatever is there, so that no stream of writes can hold it off. */
const MAX_TAKES = 8;

export interface KeeperOptions {
  userOf?: UserOf<Fields> | undefined;
  maxLifetime?: number | undefined;
  /** A top-level key that is not merged. `Terms.fields` gives its value. */
  reserved?: string;
}

export function checkKeeperOptions({ userOf, maxLifetime }: KeeperOptions): void {
  checkFunction(userOf, 'userOf');
  checkDuration(maxLifetime, 'maxLifetime');
}

export class SessionKeeper {
  readonly store: SealedStore;
  readonly records: SealedRecords<Fields>;
  /** Undefined without `userOf`. */
  readonly owners: Owners | undefined;
  readonly maxLifetime: number;
  /** Without `userOf` and `maxLifetime`, a session is stored as its data alone. */
  readonly isStamping: boolean;
  readonly #reserved: string | undefined;

  constructor(store: SealedStore, { userOf, maxLifetime, reserved }: KeeperOptions) {
    this.store = store;
    this.records = store.records as SealedRecords<Fields>;
    this.owners = userOf && new Owners(store.records, userOf, this.report);
    this.maxLifetime = maxLifetime ?? Infinity;
    this.isStamping = userOf !== undefined || maxLifetime !== undefined;
    this.#reserved = reserved;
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
      let reading = await this.records.readAndRotate(handle);
      if (reading.value === undefined && fetchMissing) {
        await fetchMissing();
        reading = await this.records.read(handle);
      }
      hold.stored = await this.#validateOrDelete(reading);
      if (hold.stored && this.isStamping) hold.stored = await this.#stampIfNeeded(hold.stored);
    } catch (error) {
      if (!isBadRecord(error)) throw error;
      this.report(error);
      return undefined;
    }
    if (!hold.stored) return undefined;
    const data = dataOf(hold.stored.value);
    hold.baseline = this.baselineOf(data);
    return { hold, data };
  }

  /** The session as it is stored now, if it is still valid. */
  async reload(handle: string): Promise<Stored | undefined> {
    return this.#validateOrDelete(await this.records.readOrReport(handle, this.report));
  }

  /** The session in a reading, unless it is past its lifetime or revoked. */
  async validate(reading: Reading<Fields>): Promise<Stored | undefined> {
    const { key, value } = reading;
    if (!isSession(value) || this.lifeLeft(value) <= 0) return undefined;
    const owner = this.owners?.ownerOf(value);
    if (owner && (await this.owners!.isRevoked(key, owner))) return undefined;
    return storedIn(reading, owner);
  }

  /** Gives the session as it was at its end, if there was one. */
  async destroy(handle: string): Promise<Stored | undefined> {
    // A record that cannot be read must not stop the logout.
    const last = await this.#take(handle).catch((error: unknown) => void this.report(error));
    if (!last) await this.records.delete(handle);
    if (last?.owner) await this.unlist(last.owner.user, handle);
    return last;
  }

  unlist(user: string, handle: string): Promise<void> {
    return this.owners!.lists.remove(user, [handle]).catch(this.report);
  }

  /** The session with its age and its owner in it, for a write with this ttl. */
  async stamped(handle: string, value: Fields, owner: Owner | undefined, ttl: number): Promise<Fields> {
    let stamp = stampOf(value) ?? { createdAt: this.now() };
    if (owner) stamp = await this.owners!.enlist(handle, owner, stamp, ttl);
    else if (this.owners) stamp = { createdAt: stamp.createdAt };
    return { ...value, [MARK]: stamp };
  }

  /** Milliseconds until `maxLifetime` ends the session. */
  lifeLeft(session: Fields): number {
    const createdAt = stampOf(session)?.createdAt;
    return createdAt === undefined ? this.maxLifetime : createdAt + this.maxLifetime - this.now();
  }

  baselineOf(data: Fields): Baseline {
    return new Baseline(this.store.serializer, data, this.#reserved);
  }

  now(): number {
    return this.store.serializer.now();
  }

  /** A session that has ended is deleted, for the machines that do not check. */
  async #validateOrDelete(reading: Reading<Fields>): Promise<Stored | undefined> {
    const stored = await this.validate(reading);
    if (!stored && isSession(reading.value))
      await this.records.replace(reading, undefined).catch(this.report);
    return stored;
  }

  /** A session from before `userOf` or `maxLifetime` was set joins its list, and starts its lifetime, on first use. */
  async #stampIfNeeded(first: Stored): Promise<Stored | undefined> {
    let stored: Stored | undefined = first;
    for (let conflicts = 0; stored; conflicts++) {
      const { reading, value, owner, expiresAt } = stored;
      const stamp = stampOf(value);
      const now = this.now();
      if (stamp && (!owner || isListed(stamp, reading.key, owner, now))) break;
      const ttl = Math.min(expiresAt === Infinity ? DEFAULT_TTL : expiresAt - now, this.lifeLeft(value));
      const next = await this.stamped(reading.key, value, owner, ttl);
      const written = await this.records.replace(reading, next, { ttl: Math.max(ttl, 1) });
      if (written) return storedIn(written, owner);
      await backOff(conflicts);
      stored = await this.reload(reading.key);
    }
    return stored;
  }

  async #take(handle: string): Promise<Stored | undefined> {
    for (let conflicts = 0; conflicts < MAX_TAKES; conflicts++) {
      const reading = await this.records.read(handle);
      const { value } = reading;
      if (!isSession(value)) break;
      const owner = this.owners?.ownerOf(value);
      if (await this.records.replace(reading, undefined)) return storedIn(reading, owner);
      await backOff(conflicts);
    }
    return undefined;
  }
}

function describe(error: unknown): string {
  return error instanceof SealpackError ? `${error.code}: ${error.message}` : 'A session could not be read.';
}
