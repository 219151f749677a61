import { SealpackError, hasCode, isBadRecord, malformed, usageError } from '../base/errors.js';
import { checkDuration, checkOptionNames } from '../base/option-checks.js';
import { toText } from '../graph/views/record-input.js';
import { checkSerializer } from '../serializer-options.js';
import type { Serializer } from '../serializer.js';
import {
  BROWSER_LIMIT,
  COOKIE_SETTINGS,
  type CookieAttributes,
  type CookieSettings,
  attributesOf,
} from '../sessions/cookie-settings.js';
import {
  type CookieChange,
  type CookieHeader,
  type CookieJar,
  type CookieSource,
  type ReadableCookieJar,
  cookiesInHeader,
  cookiesInJar,
  putInJar,
  toSetCookie,
} from '../sessions/cookie-transport.js';

export type { CookieAttributes, CookieJar, CookieSettings, ReadableCookieJar };

/** Options of `new SealedCookie`. */
export interface SealedCookieOptions extends CookieSettings {
  /** A function is called at each use, so it can return the serializer of the request's tenant. */
  serializer: Serializer | (() => Serializer);
  name: string;
  /** Milliseconds until the record expires, and with it a persistent cookie. */
  ttl: number;
  /**
   * The most that this cookie may add to a request's Cookie header. The default, 12,288, leaves room in
   * Node's 16 KiB for all headers. Behind nginx, whose default buffer takes 4 KiB of response headers, set 3,000.
   */
  maxBytes?: number;
}

/** What `read` found. */
export type CookieResult<T> =
  | { status: 'valid'; value: T }
  | { status: 'absent' | 'expired'; value?: undefined }
  | { status: 'invalid'; error: SealpackError; value?: undefined };

const MAX_PARTS = 16;
/** With several cookies of a name, the ways to join the parts multiply. These bound the work of one read. */
const MAX_JOININGS = 32;
const MAX_CANDIDATES = 128;
const OPTIONS = ['serializer', 'name', 'ttl', ...COOKIE_SETTINGS, 'maxBytes'];

/**
 * A wholly encrypted value in a cookie, for applications without a store. A long one is split: `name` holds
 * `<count>.<first part>`, and `name.1`, `name.2` and so on hold the rest.
 */
export class SealedCookie<T = unknown> {
  readonly #serializerOption: SealedCookieOptions['serializer'];
  readonly #name: string;
  readonly #context: string;
  readonly #ttl: number;
  readonly #maxBytes: number;
  readonly #attributes: CookieAttributes;
  readonly #partLength: number;

  constructor(options: SealedCookieOptions) {
    checkOptionNames(options, OPTIONS, 'SealedCookie');
    const { serializer, name, ttl, maxBytes = 12_288, ...settings } = options;
    if (typeof serializer !== 'function') checkSerializer(serializer, 'SealedCookie');
    this.#serializerOption = serializer;
    if (ttl === undefined)
      throw usageError(
        'SealedCookie needs a ttl. For a cookie that ends with the browser session, add persistent: false.',
      );
    checkDuration(ttl, 'ttl');
    if (!Number.isInteger(maxBytes) || maxBytes < 1) throw usageError('maxBytes must be a positive integer.');
    this.#attributes = attributesOf(name, settings, ttl);
    this.#name = name;
    this.#context = `sealpack/cookie\0${name}`;
    this.#ttl = ttl;
    this.#maxBytes = maxBytes;
    const shortest = toSetCookie({ name: this.#partName(MAX_PARTS), value: 'x' }, this.#attributes);
    this.#partLength = BROWSER_LIMIT - shortest.length + 1;
  }

  /** Reads the cookie from a request's Cookie header. Only an outage of the key provider throws. */
  async read(cookieHeader: CookieHeader): Promise<CookieResult<T>> {
    return this.#read(cookiesInHeader(cookieHeader));
  }

  /** The Set-Cookie values that store `value`. Given the request's Cookie header, they also clear stale parts. */
  async write(value: T, cookieHeader?: CookieHeader): Promise<string[]> {
    const changes = await this.#writing(value, cookiesInHeader(cookieHeader));
    return changes.map((change) => toSetCookie(change, this.#attributes));
  }

  /** The Set-Cookie values that remove the cookie. Given the request's Cookie header, they remove all its parts. */
  clear(cookieHeader?: CookieHeader): string[] {
    return this.#clearing(cookiesInHeader(cookieHeader)).map((change) =>
      toSetCookie(change, this.#attributes),
    );
  }

  /** `read`, from a jar such as Next.js's `await cookies()`. */
  async readFrom(jar: ReadableCookieJar): Promise<CookieResult<T>> {
    return this.#read(cookiesInJar(jar));
  }

  /** Stores `value` in a jar, and clears stale parts. */
  async writeTo(jar: CookieJar, value: T): Promise<void> {
    for (const change of await this.#writing(value, cookiesInJar(jar)))
      putInJar(jar, change, this.#attributes);
  }

  /** Removes the cookie from a jar, with all its parts. */
  clearFrom(jar: CookieJar): void {
    for (const change of this.#clearing(cookiesInJar(jar))) putInJar(jar, change, this.#attributes);
  }

  #serializer(): Serializer {
    const option = this.#serializerOption;
    const serializer = typeof option === 'function' ? option() : option;
    checkSerializer(serializer, 'SealedCookie');
    return serializer;
  }

  async #read(cookies: CookieSource): Promise<CookieResult<T>> {
    const firsts = cookies(this.#name).filter((first) => first !== '');
    if (firsts.length === 0) return { status: 'absent' };
    const texts = firsts.slice(0, MAX_CANDIDATES).flatMap((first) => this.#joinings(first, cookies));
    if (texts.length === 0) return { status: 'invalid', error: malformed('a part of the cookie is missing') };

    const serializer = this.#serializer();
    // All at once, so that those under unknown keys share one wait for the keyring.
    const attempts = texts.slice(0, MAX_CANDIDATES).map((text) => this.#open(serializer, text));
    const failures: unknown[] = [];
    for (const attempt of attempts) {
      const opened = await attempt;
      if ('value' in opened) return { status: 'valid', value: opened.value };
      failures.push(opened.error);
    }
    return resultOf(failures);
  }

  async #open(serializer: Serializer, text: string): Promise<{ value: T } | { error: unknown }> {
    try {
      return { value: await serializer.deserialize<T>(text, { context: this.#context }) };
    } catch (error) {
      return { error };
    }
  }

  /** Each text that starts with this first part, and goes on with one of the cookies for each other part. */
  #joinings(first: string, cookies: CookieSource): string[] {
    const [, count = '1', start = ''] = /^(?:([2-9]|1[0-6])\.)?(.*)$/s.exec(first)!;
    let texts = [start];
    for (let index = 1; index < Number(count); index++) {
      const parts = cookies(this.#partName(index)).slice(0, MAX_JOININGS);
      texts = texts.flatMap((text) => parts.map((part) => text + part)).slice(0, MAX_JOININGS);
    }
    return texts;
  }

  async #writing(value: T, cookies: CookieSource): Promise<CookieChange[]> {
    const text = toText(
      await this.#serializer().serialize(value, { context: this.#context, ttl: this.#ttl, encrypt: 'all' }),
    );
    const parts: string[] = [];
    for (let start = 0; start < text.length; start += this.#partLength)
      parts.push(text.slice(start, start + this.#partLength));
    if (parts.length > 1) parts[0] = `${parts.length}.${parts[0]}`;

    const size = parts.map((part, index) => `${this.#partName(index)}=${part}`).join('; ').length;
    if (size > this.#maxBytes || parts.length > MAX_PARTS) {
      const message = `The cookie takes ${size} bytes, past maxBytes = ${this.#maxBytes} or ${MAX_PARTS} parts. Servers would refuse it. Keep the value in a SealedStore.`;
      throw new SealpackError('ERR_LIMIT', message);
    }
    const written = parts.map((part, index) => ({ name: this.#partName(index), value: part }));
    return [...written, ...this.#removals(cookies, parts.length)];
  }

  #clearing(cookies: CookieSource): CookieChange[] {
    return [{ name: this.#name, value: '' }, ...this.#removals(cookies, 1)];
  }

  #removals(cookies: CookieSource, from: number): CookieChange[] {
    const names = Array.from({ length: MAX_PARTS - from }, (_, index) => this.#partName(from + index));
    return names.filter((name) => cookies(name).length > 0).map((name) => ({ name, value: '' }));
  }

  #partName(index: number): string {
    return index === 0 ? this.#name : `${this.#name}.${index}`;
  }
}

/** What to say when no cookie of the name opened. */
function resultOf(failures: unknown[]): CookieResult<never> {
  // During an outage, one of them may be valid.
  for (const error of failures) if (!isBadRecord(error) && !hasCode(error, 'ERR_KEY_ERASED')) throw error;
  if (failures.some((error) => hasCode(error, 'ERR_EXPIRED'))) return { status: 'expired' };
  if (failures.some((error) => hasCode(error, 'ERR_KEY_ERASED'))) return { status: 'absent' };
  return { status: 'invalid', error: failures[0] as SealpackError };
}
