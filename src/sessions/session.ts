import { toBase64url } from '../base/bytes.js';
import { usageError } from '../base/errors.js';
import type { Fields } from '../classes/class-options.js';
import { Hold } from './hold.js';
import type { SessionKeeper } from './keeper.js';
import { save } from './save.js';
import { Turns } from './turns.js';
import { type Visit, ownRevocations, renewed } from './visit.js';

const ID_BYTES = 32;
/** The form of the ids that `newId` makes. */
export const ID_FORM = /^[\w-]{43}$/;

function newId(): string {
  return toBase64url(crypto.getRandomValues(new Uint8Array(ID_BYTES)));
}

/** @internal What a session needs of the `Sessions` that opened it. */
export interface SessionSetting {
  keeper: SessionKeeper;
  ttl: number;
  headers: Headers;
  /** An empty id removes the cookie. */
  setCookie(id: string): void;
  /** Throws if `setCookie` is known to fail. */
  checkCanSetCookie(): void;
}

/** One request's view of a session. `Sessions.open` gives it. */
export class Session<T extends object = Fields> {
  /** Change it, then call `save`. It is empty in a new session. */
  data!: Partial<T>;
  readonly #setting: SessionSetting;
  readonly #turns = new Turns();
  #id!: string;
  #hold!: Hold;

  /** @internal */
  constructor(setting: SessionSetting, found?: { id: string; hold: Hold; data: Fields }) {
    this.#setting = setting;
    if (found) {
      this.#id = found.id;
      this.#hold = found.hold;
      this.data = found.data as Partial<T>;
    } else {
      this.#startAfresh();
    }
  }

  /** The secret in the cookie. Pass it to `revoke` as `except`, and keep it out of pages and logs. */
  get id(): string {
    return this.#id;
  }

  /** What `sessionsOf` calls this session. */
  get handle(): string {
    return this.#hold.handle;
  }

  /** Holds the Set-Cookie header, when one is due. If you opened a `Request`, give these to the response. */
  get headers(): Headers {
    return this.#setting.headers;
  }

  /**
   * Stores the top-level keys of `data` that this request changed or deleted. If that changes the user, the
   * session gets a new id. False if the session ended while the request was under way: nothing is stored then.
   */
  save(): Promise<boolean> {
    return this.#turns.take(async () => {
      const { stored } = this.#hold;
      const user = this.#setting.keeper.owners?.userOf(this.#checkedData());
      return this.#save(stored && user !== stored.owner?.user ? newId() : undefined);
    });
  }

  /**
   * Saves the session under a new id, and ends the old one. False if the session ended while the request was
   * under way: it is then a new one, with empty data.
   */
  regenerate(): Promise<boolean> {
    const own = ownRevocations();
    return this.#turns.take(async () => {
      const { visit, handle } = this.#hold;
      const isSaved = await this.#save(newId());
      if (isSaved) this.#hold.visit = renewed(visit, handle, own);
      else this.#startAfresh(renewed(visit, handle, own));
      return isSaved;
    });
  }

  /**
   * Ends the session and removes its cookie. This object goes on as a new session, with empty data. False if
   * another request had ended the session, or given it a new id, under which it lives on.
   */
  destroy(): Promise<boolean> {
    const own = ownRevocations();
    return this.#turns.take(async () => {
      const { visit, handle, stored } = this.#hold;
      const last = await this.#setting.keeper.destroy(handle);
      this.#startAfresh(renewed(visit, handle, own));
      this.#setting.setCookie('');
      return !stored || last !== undefined;
    });
  }

  async #save(nextId: string | undefined): Promise<boolean> {
    const { keeper, ttl, setCookie, checkCanSetCookie } = this.#setting;
    // Sending an unchanged id again could replace a newer one that another response has set.
    const isCookieDue = !this.#hold.stored || nextId !== undefined;
    // Before the old id ends, or the browser would be left with no session.
    if (isCookieDue) checkCanSetCookie();
    const moveTo = nextId && keeper.records.keyOf(nextId);
    if (!(await save(keeper, this.#hold, this.#checkedData(), { terms: () => ({ ttl }), moveTo })))
      return false;
    this.#id = nextId ?? this.#id;
    if (isCookieDue) setCookie(this.#id);
    return true;
  }

  #checkedData(): Fields {
    if (Object.prototype.toString.call(this.data) !== '[object Object]')
      throw usageError('session.data must be a plain object. To end the session, call destroy.');
    return this.data;
  }

  #startAfresh(visit?: Visit): void {
    this.#id = newId();
    this.#hold = new Hold(this.#setting.keeper.records.keyOf(this.#id), visit);
    this.data = {};
  }
}
