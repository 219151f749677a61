import { type SerializeOptions as CookieAttributes, parseCookie, stringifySetCookie } from 'cookie';
import { SealpackError, hasCode, isBadRecord, malformed, usageError } from '../base/errors.js';
import { checkDuration, checkOptionNames } from '../base/option-checks.js';
import { toText } from '../graph/views/record-forms.js';
import { checkSerializer } from '../serializer-options.js';
import type { Serializer } from '../serializer.js';

/** Options of `new SealedCookie`. */
export interface SealedCookieOptions {
  serializer: Serializer;
  name: string;
  /** Milliseconds until the cookie expires, in the browser and in the record. */
  ttl: number;
  /** Default `/`. */
  path?: string;
  domain?: string;
  /** Default true. */
  httpOnly?: boolean;
  /** Default true. */
  secure?: boolean;
  /** Default `'lax'`. */
  sameSite?: 'strict' | 'lax' | 'none';
  partitioned?: boolean;
  priority?: 'low' | 'medium' | 'high';
  /**
   * The most that this cookie may add to a request's Cookie header. The default, 12,288, leaves room in
   * Node's 16 KiB for all headers. Behind nginx or Apache, which take 8 KiB a header, set 7,000.
   */
  maxBytes?: number;
}

/** What `read` found. */
export type CookieResult<T> =
  | { status: 'valid'; value: T }
  | { status: 'absent' | 'expired'; value?: undefined }
  | { status: 'invalid'; error: SealpackError; value?: undefined };

type CookieHeader = string | null | undefined;

/** What every browser keeps of one cookie: name, value and attributes. */
const BROWSER_LIMIT = 4096;
const MAX_PARTS = 16;
const OPTIONS = [
  'serializer',
  'name',
  'ttl',
  'path',
  'domain',
  'httpOnly',
  'secure',
  'sameSite',
  'partitioned',
  'priority',
  'maxBytes',
];

/**
 * A wholly encrypted value in a cookie, for applications without a store. A long one is split: `name` holds
 * `<count>.<first part>`, and `name.1`, `name.2` and so on hold the rest.
 */
export class SealedCookie<T = unknown> {
  readonly #serializer: Serializer;
  readonly #name: string;
  readonly #context: string;
  readonly #ttl: number;
  readonly #maxBytes: number;
  readonly #attributes: CookieAttributes;
  readonly #partLength: number;

  constructor(options: SealedCookieOptions) {
    checkOptionNames(options, OPTIONS, 'SealedCookie');
    const {
      serializer,
      name,
      ttl,
      maxBytes = 12_288,
      path = '/',
      httpOnly = true,
      secure = true,
      sameSite = 'lax',
      ...others
    } = options;
    checkSerializer(serializer, 'SealedCookie');
    checkDuration(ttl ?? NaN, 'ttl');
    if (!Number.isInteger(maxBytes) || maxBytes < 1) throw usageError('maxBytes must be a positive integer.');
    if (typeof name !== 'string' || !/^[\w!#$%&'*+.^`|~-]{1,256}$/.test(name))
      throw usageError('name must be a valid cookie name.');
    this.#serializer = serializer;
    this.#name = name;
    this.#context = `sealpack/cookie\0${name}`;
    this.#ttl = ttl;
    this.#maxBytes = maxBytes;
    this.#attributes = { ...others, path, httpOnly, secure, sameSite, maxAge: Math.ceil(ttl / 1000) };
    checkBrowsersAccept(name, this.#attributes);
    this.#partLength =
      BROWSER_LIMIT - stringifySetCookie(this.#partName(MAX_PARTS), '', this.#attributes).length;
  }

  /** Reads the cookie from a request's Cookie header. Only an outage of the key provider throws. */
  async read(cookieHeader: CookieHeader): Promise<CookieResult<T>> {
    const cookies = parse(cookieHeader);
    const first = cookies[this.#name];
    if (!first) return { status: 'absent' };
    try {
      const [, count = '1', start = ''] = /^(?:([2-9]|1[0-6])\.)?(.*)$/s.exec(first)!;
      const rest = Array.from(
        { length: Number(count) - 1 },
        (_, index) => cookies[this.#partName(index + 1)],
      );
      if (rest.includes(undefined)) throw malformed('a part of the cookie is missing');
      return {
        status: 'valid',
        value: await this.#serializer.deserialize<T>(start + rest.join(''), { context: this.#context }),
      };
    } catch (error) {
      if (!isBadRecord(error)) throw error;
      return hasCode(error, 'ERR_EXPIRED') ? { status: 'expired' } : { status: 'invalid', error };
    }
  }

  /** The Set-Cookie values that store `value`. Given the request's Cookie header, they also clear stale parts. */
  async write(value: T, cookieHeader?: CookieHeader): Promise<string[]> {
    const text = toText(
      await this.#serializer.serialize(value, { context: this.#context, ttl: this.#ttl, encrypt: 'all' }),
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
    const written = parts.map((part, index) =>
      stringifySetCookie(this.#partName(index), part, this.#attributes),
    );
    return [...written, ...this.#removeParts(cookieHeader, parts.length)];
  }

  /** The Set-Cookie values that remove the cookie. Given the request's Cookie header, they remove all its parts. */
  clear(cookieHeader?: CookieHeader): string[] {
    return [this.#removal(this.#name), ...this.#removeParts(cookieHeader, 1)];
  }

  #partName(index: number): string {
    return index === 0 ? this.#name : `${this.#name}.${index}`;
  }

  #removal(name: string): string {
    return stringifySetCookie(name, '', { ...this.#attributes, maxAge: 0 });
  }

  #removeParts(cookieHeader: CookieHeader, from: number): string[] {
    const cookies = parse(cookieHeader);
    const names = Array.from({ length: MAX_PARTS - from }, (_, index) => this.#partName(from + index));
    return names.filter((name) => cookies[name] !== undefined).map((name) => this.#removal(name));
  }
}

function parse(cookieHeader: CookieHeader): Record<string, string | undefined> {
  if (typeof (cookieHeader ?? '') !== 'string') throw usageError('Expected the Cookie header as a string.');
  return parseCookie(cookieHeader ?? '', { decode: (text) => text });
}

/** Browsers drop these cookies without a word. */
function checkBrowsersAccept(name: string, attributes: CookieAttributes): void {
  const { secure, sameSite, partitioned, path, domain } = attributes;
  if (
    !secure &&
    (String(sameSite).toLowerCase() === 'none' || partitioned || /^__(?:Host|Secure)-/i.test(name))
  ) {
    throw usageError(
      "A cookie with sameSite 'none', partitioned, or a __Host- or __Secure- name must be secure.",
    );
  }
  if (/^__Host-/i.test(name) && (domain || path !== '/'))
    throw usageError('A __Host- cookie must have path "/" and no domain.');
  try {
    if (stringifySetCookie(name, '', attributes).length <= BROWSER_LIMIT / 2) return;
  } catch {
    // Reported below.
  }
  throw usageError('The path, domain, sameSite, priority or ttl of the cookie is not valid.');
}
