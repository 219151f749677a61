// A refresh token often works once, so what `load` returned stays in this process until the store has it.
//
//   unsaved      the store has not taken it yet    it is written again and again
//   refused      the serializer refused it         a copy of what it accepts is written, again and again
//   copied       the store has that copy           other processes get the copy as `previous`
//   unstorable   the copy was refused too          the lease is kept, so that nobody uses the spent token
//
// In each state this process sees it in place of the stored token. It is forgotten once it is stored, or the
// entry was deleted or replaced, or `keepExpired` is over.
import { SealpackError, hasCode, isBadRecord } from '../base/errors.js';
import { notify, warnOnce } from '../base/reporting.js';
import { sleep, within } from '../base/timers.js';
import { type Entry, type Token, type TokenEntries, belongsTo, isHeld, withoutFailures } from './entry.js';
import { storableCopy } from './results.js';

/** One call of `load`. */
export interface Load {
  readonly id: string;
  readonly holder: string;
  /** The generation that it began in, and the one that its token starts. */
  readonly from: string;
  readonly to: string;
  /** Later loads have higher numbers: of this process, and of all processes in that generation. */
  readonly order: number;
  readonly turn: number;
  /** A record under the keys of the call that began it. Who cannot open it does not get the token from memory. */
  readonly keyProof: Uint8Array;
}

interface Unsaved<T> extends Load {
  token: Token<T>;
  /** The token came without a ttl, so its load counts as a failure. */
  isFailure: boolean;
  state: 'unsaved' | 'refused' | 'copied' | 'unstorable';
  refusal?: unknown;
  /** True once an attempt to store it has failed. */
  isDelayed?: true;
}

/** How long a caller waits for the store, when it could have a token from memory. */
const LONGEST_WAIT_MS = 2000;
/** How long a process that has nothing else to do stays to store a token. */
const LINGER_MS = 60_000;

export class UnsavedTokens<T> {
  readonly #entries: TokenEntries<T>;
  readonly #tokens = new Map<string, Unsaved<T>>();
  /** The loads that have not returned, and whose id was not deleted since they began. */
  readonly #awaited = new Set<Load>();
  readonly #reported = new WeakSet<object>();
  #loads = 0;

  constructor(entries: TokenEntries<T>) {
    this.#entries = entries;
  }

  begin(id: string, holder: string, entry: Entry<T>, keyProof: Uint8Array): Load {
    const { generation: from, turns: turn = 0 } = entry;
    const load = { id, holder, from, to: generationAfter(from), order: this.#loads++, turn, keyProof };
    this.#awaited.add(load);
    return load;
  }

  /** For a load that has settled. */
  end(load: Load): void {
    this.#awaited.delete(load);
  }

  /** Waits a little for the store to take the token. It throws if the serializer refuses it, and keeps it even so. */
  async keep(load: Load, token: Token<T>, { isFailure = false } = {}): Promise<void> {
    const isOvertaken = (this.#tokens.get(load.id)?.order ?? -1) > load.order;
    if (!this.#awaited.delete(load) || isOvertaken) return;
    const unsaved: Unsaved<T> = { ...load, token, isFailure, state: 'unsaved' };
    this.#tokens.delete(load.id);
    this.#dropOldest();
    this.#tokens.set(load.id, unsaved);
    const settled = new Promise<void>((resolve) => this.#persist(unsaved, resolve));
    await within(LONGEST_WAIT_MS, settled, () => {});
    if (unsaved.refusal) throw unsaved.refusal;
  }

  /** The entry as this process is to see it. With a valid token in memory, it does not need the store. */
  async read(id: string): Promise<Entry<T> | undefined> {
    const unsaved = this.#tokens.get(id);
    const reading = this.#entries.store.get(id);
    if (!unsaved) return this.view(id, await reading);

    const compared = reading.then((entry) => {
      if (!continues(entry, unsaved)) this.#giveUp(unsaved, entry);
      return this.view(id, entry);
    });
    // Nothing watches a copied token, so it may have been replaced or deleted long ago.
    if (unsaved.state === 'copied') return compared;
    let denial: SealpackError | undefined;
    const checked = this.#entries.store.serializer.deserialize(unsaved.keyProof).catch((error: unknown) => {
      if (isBadRecord(error)) denial = error;
    });
    const fromMemory = (): Entry<T> | Promise<Entry<T> | undefined> => {
      if (denial) throw denial;
      const isUsable = this.#isCurrent(unsaved) && this.#entries.isValid(unsaved.token);
      return isUsable ? { generation: unsaved.to, token: unsaved.token } : compared;
    };
    const orFromMemory = compared.catch((error: unknown) =>
      isBadRecord(error) ? compared : checked.then(fromMemory),
    );
    return within(LONGEST_WAIT_MS, orFromMemory, fromMemory);
  }

  /** A stored entry, with the unsaved token in place of the one that it follows. */
  view(id: string, entry: Entry<T> | undefined): Entry<T> | undefined {
    const unsaved = this.#tokens.get(id);
    if (!unsaved || !continues(entry, unsaved)) return entry;
    // The write has arrived, though its answer has not. Another process may have expired the token since.
    if (unsaved.state === 'unsaved' && entry.generation === unsaved.to) return entry;
    return { ...entry, generation: unsaved.to, token: unsaved.token };
  }

  /** The name under which this process keeps the lease for a token that cannot be stored. */
  stuckHolder(id: string): string | undefined {
    const unsaved = this.#tokens.get(id);
    return unsaved?.state === 'unstorable' ? unsaved.holder : undefined;
  }

  /** True if there was a token in memory, and `isRejected` picked it. */
  expire(id: string, isRejected: (token: Token<T>) => boolean): boolean {
    const unsaved = this.#tokens.get(id);
    if (!unsaved || !isRejected(unsaved.token)) return false;
    unsaved.token = this.#entries.expired(unsaved.token);
    return true;
  }

  /** Runs a write that ends all earlier tokens of the id. If it fails, they stay. */
  async supersede<R>(id: string, write: () => Promise<R>): Promise<R> {
    const firstLater = this.#loads;
    const result = await write();
    const isEarlier = (load?: Load): boolean => load?.id === id && load.order < firstLater;
    for (const load of this.#awaited) if (isEarlier(load)) this.#awaited.delete(load);
    if (isEarlier(this.#tokens.get(id))) this.#tokens.delete(id);
    return result;
  }

  /** One attempt, now. It throws if the store is down. */
  async save(id: string): Promise<void> {
    const unsaved = this.#tokens.get(id);
    if (unsaved) await this.#attempt(unsaved);
  }

  /** Throws if any token is left that would end with this process. */
  async saveAll(): Promise<void> {
    const attempts = [...this.#tokens.values()].map(async (unsaved) => {
      await this.#attempt(unsaved);
      if (this.#isCurrent(unsaved) && unsaved.state === 'unstorable') throw unsaved.refusal;
    });
    await Promise.allSettled(attempts);
    await Promise.all(attempts);
  }

  /** Tells `onError`, once for each error. With `advice`, an error that nobody listens for becomes a warning. */
  report(error: unknown, advice?: string): void {
    if (error instanceof SealpackError) {
      if (this.#reported.has(error)) return;
      this.#reported.add(error);
    }
    const { onError } = this.#entries.store;
    if (onError) notify(onError, error);
    else if (advice) warnOnce('SEALPACK_TOKEN_NOT_STORED', `${advice} Give the store an onError to see why.`);
  }

  /** Calls `onSettled` when the store has had all that it can take. Never rejects. */
  async #persist(unsaved: Unsaved<T>, onSettled: () => void): Promise<void> {
    const { leaseTime } = this.#entries;
    const startedAt = Date.now();
    for (let pause = 50; ; pause *= 2) {
      const timer = { background: unsaved.state === 'unstorable' || Date.now() - startedAt > LINGER_MS };
      try {
        // An attempt on a dead connection must not hold up the next.
        await within(Math.max(leaseTime, LONGEST_WAIT_MS), this.#attempt(unsaved), noAnswer, timer);
        onSettled();
      } catch (error) {
        if (!unsaved.isDelayed) this.report(error, 'A new token is only in memory until its store takes it.');
        unsaved.isDelayed = true;
      }
      if (!this.#isCurrent(unsaved) || unsaved.state === 'copied') return onSettled();
      // Several attempts fit in the time for which another process only claims a lapsed lease.
      await sleep(Math.min(pause, leaseTime / 8), timer);
    }
  }

  /** Attempts may overlap: each is a compare-and-swap. */
  async #attempt(unsaved: Unsaved<T>): Promise<void> {
    if (unsaved.state === 'unsaved') {
      const refusal = await this.#write(unsaved, () => unsaved.token);
      if (!refusal) return this.#drop(unsaved);
      if (unsaved.state === 'unsaved') {
        unsaved.state = 'refused';
        unsaved.refusal = refusal;
        this.report(refusal, 'A token cannot be stored as it is. Have load return plain data.');
      }
    }
    if (unsaved.state === 'refused') {
      const copy = storableCopy(unsaved.token.value, this.#entries.store.serializer) as T;
      const asPrevious = (): Token<T> => ({ ...this.#entries.expired(unsaved.token), value: copy });
      const isRefused = copy === undefined || (await this.#write(unsaved, asPrevious));
      unsaved.state = isRefused ? 'unstorable' : 'copied';
    }
    if (unsaved.state === 'unstorable') await this.#keepLease(unsaved);
  }

  /** Returns the error if the fault lies in the token, and throws if it lies elsewhere. */
  async #write(unsaved: Unsaved<T>, tokenOf: () => Token<T>): Promise<SealpackError | undefined> {
    let next: Entry<T> | undefined;
    try {
      const outcome = await this.#entries.change(unsaved.id, (entry) => {
        next = undefined;
        if (!this.#isCurrent(unsaved) || !continues(entry, unsaved)) return undefined;
        next = withToken(withoutFailures(entry), unsaved, tokenOf());
        return next && unsaved.isFailure ? { ...next, ...this.#entries.afterFailure(entry) } : next;
      });
      if (!continues(outcome, unsaved)) this.#giveUp(unsaved, outcome);
    } catch (error) {
      if (hasCode(error, 'ERR_KEY_ERASED')) this.#drop(unsaved);
      else if (next && (isBadRecord(error) || hasCode(error, 'ERR_USAGE'))) return error;
      else throw error;
    }
    return undefined;
  }

  async #keepLease(unsaved: Unsaved<T>): Promise<void> {
    const outcome = await this.#entries.change(unsaved.id, (entry) => {
      if (!this.#isCurrent(unsaved) || !continues(entry, unsaved)) return undefined;
      if (isHeld(entry.lease) && !belongsTo(entry.lease, unsaved.holder)) return undefined;
      return { ...entry, lease: { ...this.#entries.leaseFor(unsaved.holder), isStuck: true } };
    });
    if (!continues(outcome, unsaved) || !this.#entries.isKept(unsaved.token)) this.#drop(unsaved);
  }

  #isCurrent(unsaved: Unsaved<T>): boolean {
    return this.#tokens.get(unsaved.id) === unsaved;
  }

  #drop(unsaved: Unsaved<T>): void {
    if (this.#isCurrent(unsaved)) this.#tokens.delete(unsaved.id);
  }

  /** The entry has changed under the token. A store that lost writes looks just like a `delete` or a `set`. */
  #giveUp(unsaved: Unsaved<T>, entry: Entry<T> | undefined): void {
    if (this.#isCurrent(unsaved) && (unsaved.isDelayed || !entry) && unsaved.state === 'unsaved') {
      const message =
        'A new token is dropped: since its load began, its entry was deleted or replaced, or the store lost it.';
      this.report(new SealpackError('ERR_STORAGE', message), message);
    }
    this.#drop(unsaved);
  }

  /** Nothing else would remove a copied token whose id is not asked for again. */
  #dropOldest(): void {
    for (const unsaved of this.#tokens.values()) {
      if (unsaved.state !== 'copied' || this.#entries.isKept(unsaved.token)) return;
      this.#drop(unsaved);
    }
  }
}

/** `login/count/random`. Release 1.0 takes a generation for any text, and makes one that is only a login. */
function generationAfter(generation: string): string {
  const [login, count = 0] = generation.split('/');
  return `${login}/${Number(count) + 1}/${crypto.randomUUID()}`;
}

/** True if refreshes alone led from one to the other. Only a store that has lost writes goes back to `earlier`. */
function precedes(earlier: string, later: string): boolean {
  const [[login, count = 0], [laterLogin, laterCount = 0]] = [earlier.split('/'), later.split('/')];
  return login === laterLogin && Number(count) < Number(laterCount);
}

/** True unless the entry was deleted, or given another load's token, since this load began. */
function continues<T>(entry: Entry<T> | undefined, load: Load): entry is Entry<T> {
  if (!entry) return false;
  const { generation } = entry;
  return generation === load.from || generation === load.to || precedes(generation, load.from);
}

/** The entry with a load's token, or undefined if it has that one or a later load's. */
function withToken<T>(entry: Entry<T>, load: Load, token: Token<T>): Entry<T> | undefined {
  if (entry.generation === load.to) return undefined;
  if (entry.generation === load.from) {
    if ((entry.tokenTurn ?? 0) > load.turn) return undefined;
    // If another load has begun meanwhile, its token will be the newer one. It keeps its right to store
    // that, also after it has timed out and freed the lease.
    if (entry.lease && !belongsTo(entry.lease, load.holder)) return { ...entry, token, tokenTurn: load.turn };
  }
  return { generation: load.to, token };
}

function noAnswer(): never {
  throw new SealpackError('ERR_STORAGE', 'The store gave no answer when it was given a new token.');
}
