// A cookie's name and attributes, checked against what browsers keep.
import { type SerializeOptions, stringifySetCookie } from 'cookie';
import { usageError } from '../base/errors.js';
import { warnOnce } from '../base/reporting.js';

/** How a browser keeps a cookie, and where it sends it. */
export interface CookieSettings {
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
  /** With false, the browser forgets the cookie when it closes. Default true. */
  persistent?: boolean;
}

/** The attributes of a Set-Cookie header. */
export interface CookieAttributes extends Omit<CookieSettings, 'persistent'> {
  /** In seconds. */
  maxAge?: number;
  expires?: Date;
}

export const COOKIE_SETTINGS = [
  'path',
  'domain',
  'httpOnly',
  'secure',
  'sameSite',
  'partitioned',
  'priority',
  'persistent',
];

/** What every browser keeps of one cookie: name, value and attributes. */
export const BROWSER_LIMIT = 4096;
/** Browsers cut a longer life down to this. */
export const LONGEST_COOKIE_MS = 400 * 86_400_000;
const LONGEST_ATTRIBUTE = 1024;

/** The attributes of a cookie that lasts for `ttl` milliseconds. */
export function attributesOf(name: string, settings: CookieSettings, ttl: number): CookieAttributes {
  if (typeof name !== 'string' || !/^[\w!#$%&'*+.^`|~-]{1,256}$/.test(name))
    throw usageError('name must be a valid cookie name.');
  const {
    path = '/',
    httpOnly = true,
    secure = true,
    sameSite = 'lax',
    persistent = true,
    ...others
  } = settings;
  if (typeof persistent !== 'boolean') throw usageError('persistent must be true or false.');
  const attributes: CookieAttributes = { ...others, path, httpOnly, secure, sameSite };
  if (persistent) attributes.maxAge = Math.ceil(ttl / 1000);
  checkBrowsersAccept(name, attributes);
  warnOfChanges(name, attributes);
  return attributes;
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
    if (stringifySetCookie(name, '', attributes as SerializeOptions).length <= BROWSER_LIMIT / 2) return;
  } catch {
    // Reported below.
  }
  throw usageError('The path, domain, sameSite, priority or ttl of the cookie is not valid.');
}

function warnOfChanges(name: string, attributes: CookieAttributes): void {
  const { secure, httpOnly, path, domain, maxAge = 0 } = attributes;
  const warn = (problem: string): void => warnOnce('SEALPACK_COOKIE_SETTING', `Cookie "${name}": ${problem}`);
  if (/^__(?:Host-)?Http-/i.test(name) && !(secure && httpOnly))
    warn('browsers drop a __Http- or __Host-Http- cookie unless secure and httpOnly are true. Set both.');
  if (!String(path).startsWith('/')) warn('browsers ignore a relative path. Start it with "/".');
  if (String(path).length > LONGEST_ATTRIBUTE || String(domain).length > LONGEST_ATTRIBUTE)
    warn('browsers ignore a path or domain of over 1,024 bytes. Shorten it.');
  if (maxAge * 1000 > LONGEST_COOKIE_MS)
    warn('browsers keep a cookie for 400 days at most. Lower ttl, and write the cookie again before then.');
}
