import { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { isBadRecord, storageError } from '../base/errors.js';
import { checkDuration, checkMethods, checkOptionNames } from '../base/option-checks.js';
import { notify } from '../base/reporting.js';
import type { Fields } from '../classes/class-options.js';
import { type Tree, sameTree } from '../record/trees.js';
import { totalOf } from '../store/rotation.js';
import { type SealedStore, checkStore } from '../store/sealed-store.js';

// The frameworks each declare their own session and request types, which applications extend.
// oxlint-disable-next-line typescript/no-explicit-any
type Framework = any;
type Callback = (error: Framework, result?: Framework) => void;

/** A store of express-session or @fastify/session that sessions are moved out of. */
export interface FormerStore {
  get(id: string, callback: Callback): unknown;
  destroy(id: string, callback: Callback): unknown;
  clear?(callback: Callback): unknown;
  touch?: unknown;
}

/** Options of `new SessionStore`. */
export interface SessionStoreOptions {
  store: SealedStore;
  /** The store that you used before. Each of its sessions moves here on first use. */
  migrateFrom?: FormerStore;
  /** Milliseconds that a session lasts when its cookie has no expiry. Default one day. */
  ttl?: number;
}

/** A touch that would move the expiry by less than this, and by under 1% of the session's life, is skipped. */
const TOUCH_RESOLUTION_MS = 1000;

/** The session as plain data, without the framework's classes and symbols. */
function dataOf(session: Fields): Fields {
  const data = Object.fromEntries(Object.entries(session));
  if (typeof data.cookie?.toJSON === 'function') data.cookie = data.cookie.toJSON();
  return data;
}

function expiryOf(session: Fields): number {
  return new Date(session.cookie?.expires ?? NaN).getTime();
}

function reply<T>(result: Promise<T>, callback: Callback | undefined): Promise<T> {
  if (!callback) return result;
  // On a later tick, so that an exception in the callback is not taken for the store's.
  return result.then(
    (value) => (process.nextTick(callback, null, value), value),
    (error: unknown) => process.nextTick(callback, error) as T,
  );
}

/** express-session's own base class, loaded on first use because Fastify applications do not have it. */
let expressStore: Framework;
function baseMethod(name: string): (...parameters: unknown[]) => Framework {
  expressStore ??= createRequire(import.meta.url)('express-session').Store;
  return expressStore.prototype[name];
}

/**
 * A session store for express-session and @fastify/session. A record that does not open is reported, and that
 * user gets a fresh session. An outage of the store or the key provider fails the request.
 */
export class SessionStore extends EventEmitter {
  readonly #store: SealedStore<Fields>;
  readonly #former: FormerStore | undefined;
  readonly #ttl: number;
  /** What each of express-session's sessions held when it was loaded or last saved. */
  readonly #stored = new WeakMap<object, { content: Tree; expiresAt: number }>();

  constructor(options: SessionStoreOptions) {
    super();
    checkOptionNames(options, ['store', 'migrateFrom', 'ttl'], 'SessionStore');
    const { store, migrateFrom, ttl = 86_400_000 } = options;
    checkStore(store, 'SessionStore');
    if (migrateFrom !== undefined)
      checkMethods(migrateFrom, ['get', 'destroy'], 'migrateFrom must be a session store.');
    checkDuration(ttl, 'ttl');
    this.#store = store as SealedStore<Fields>;
    this.#former = migrateFrom;
    this.#ttl = ttl;
  }

  /** The session, or null. Each method takes a callback, or returns a promise without one. */
  get(id: string, callback?: Callback): Promise<Fields | null> {
    return reply(this.#get(id), callback);
  }

  /** Saves the session until its cookie expires. */
  set(id: string, session: Framework, callback?: Callback): Promise<void> {
    return reply(this.#set(id, session), callback);
  }

  /** Extends a session. It neither overwrites a newer write nor brings back a destroyed session. */
  touch(id: string, session: Framework, callback?: Callback): Promise<void> {
    return reply(this.#touch(id, session), callback);
  }

  /** Ends a session, in the former store too. */
  destroy(id: string, callback?: Callback): Promise<void> {
    return reply(this.#destroy(id), callback);
  }

  /** Every session, as an array: ids are stored only as hashes. */
  all(callback?: Callback): Promise<Fields[]> {
    return reply(this.#all(), callback);
  }

  /** The number of sessions. */
  length(callback?: Callback): Promise<number> {
    return reply(this.#store.keyUsage().then(totalOf), callback);
  }

  /** Ends all sessions, in the former store too if it has `clear`. */
  clear(callback?: Callback): Promise<void> {
    return reply(
      this.#askFormer('clear').then(() => this.#store.clear()),
      callback,
    );
  }

  /** Called by express-session. */
  regenerate(request: Framework, callback: Callback): void {
    baseMethod('regenerate').call(this, request, callback);
  }

  /** Called by express-session. */
  load(id: string, callback: Callback): void {
    baseMethod('load').call(this, id, callback);
  }

  /** Called by express-session. */
  createSession(request: Framework, data: Framework): Framework {
    const session = baseMethod('createSession').call(this, request, data);
    this.#noteStored(session);
    return session;
  }

  #contentOf(session: Fields): Tree {
    const { cookie: _cookie, ...content } = session;
    return this.#store.serializer.snapshot(content);
  }

  #noteStored(session: Fields): void {
    this.#stored.set(session, { content: this.#contentOf(session), expiresAt: expiryOf(session) });
  }

  #ttlOf(session: Fields): number {
    const expiresAt = expiryOf(session);
    return Number.isNaN(expiresAt) ? this.#ttl : expiresAt - Date.now();
  }

  async #get(id: string): Promise<Fields | null> {
    try {
      return (await this.#store.get(id)) ?? (this.#former && (await this.#migrate(id))) ?? null;
    } catch (error) {
      if (!isBadRecord(error)) throw error;
      notify(this.#store.onError ?? ((): void => process.emitWarning(error)), error);
      return null;
    }
  }

  async #set(id: string, session: Fields): Promise<void> {
    const ttl = this.#ttlOf(session);
    if (ttl <= 0) return this.#destroy(id);
    if (this.#stored.has(session)) this.#noteStored(session);
    await this.#store.set(id, dataOf(session), { ttl });
  }

  async #touch(id: string, session: Fields): Promise<void> {
    const ttl = this.#ttlOf(session);
    if (ttl <= 0) return;
    const stored = this.#stored.get(session);
    // express-session looks for changes in JSON, so one inside a Map or Set arrives here instead of at set().
    const changed = stored !== undefined && !sameTree(stored.content, this.#contentOf(session));
    if (
      stored &&
      !changed &&
      Math.abs(expiryOf(session) - stored.expiresAt) < Math.min(TOUCH_RESOLUTION_MS, ttl / 100)
    )
      return;
    const data = dataOf(session);
    await this.#store.update(
      id,
      (current) => current && (changed ? data : { ...current, cookie: data.cookie }),
      { ttl },
    );
  }

  async #destroy(id: string): Promise<void> {
    // The former store goes first: #migrate looks there last to notice a logout.
    await this.#askFormer('destroy', id);
    await this.#store.delete(id);
  }

  async #all(): Promise<Fields[]> {
    const sessions: Fields[] = [];
    for await (const session of this.#store.values()) sessions.push(session);
    return sessions;
  }

  async #migrate(id: string): Promise<Fields | undefined> {
    const found = await this.#askFormer('get', id);
    // Another request may have just moved it.
    if (!found) return this.#store.get(id);
    const data = dataOf(found);
    // A store with touch() may have extended the session without updating the expiry inside it.
    if (this.#former?.touch && data.cookie?.originalMaxAge > 0)
      data.cookie = { ...data.cookie, expires: new Date(Date.now() + data.cookie.originalMaxAge) };
    const ttl = this.#ttlOf(data);
    if (ttl <= 0) return undefined;
    const moved = await this.#store.update(id, (current) => current ?? data, { ttl });
    if (moved !== data) return moved;
    // Only the request that wrote the copy removes the original. If that is gone, the user logged out meanwhile.
    if (!(await this.#askFormer('get', id))) return void (await this.#store.delete(id));
    await this.#askFormer('destroy', id);
    return moved;
  }

  async #askFormer(method: 'get' | 'destroy' | 'clear', ...id: string[]): Promise<Fields | undefined> {
    const call: Framework = this.#former?.[method];
    if (!call) return undefined;
    try {
      return await new Promise((resolve, reject) => {
        call.call(this.#former, ...id, (error: unknown, result?: Fields) =>
          error ? reject(error) : resolve(result),
        );
      });
    } catch (cause) {
      // In the store contract, ENOENT means "no such session".
      if ((cause as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw storageError('The store in migrateFrom', cause);
    }
  }
}
