// The two ways in which cookies come and go: as header text, and through a jar.
import { stringifySetCookie } from 'cookie';
import { usageError } from '../base/errors.js';
import { checkMethods } from '../base/option-checks.js';
import type { CookieAttributes } from './cookie-settings.js';

/** A request's cookies, such as Next.js's `await cookies()` or SvelteKit's `cookies`. */
export interface ReadableCookieJar {
  get(name: string): { value: string } | string | undefined;
  /** Next.js's takes a name. SvelteKit's takes options, and returns the cookies of every name. */
  // oxlint-disable-next-line typescript/no-explicit-any
  getAll?(name: any): { name?: string; value: string }[];
}

/** A jar that also sets the response's cookies. */
export interface CookieJar extends ReadableCookieJar {
  set(name: string, value: string, attributes: CookieAttributes & { path: string }): unknown;
}

/** A request's Cookie header. */
export type CookieHeader = string | null | undefined;

/** Returns each value of a name. A browser sends one for each domain and path that has such a cookie. */
export type CookieSource = (name: string) => string[];

/** A cookie to set. An empty value removes it. */
export interface CookieChange {
  name: string;
  value: string;
}

export function cookiesInHeader(header: CookieHeader): CookieSource {
  if (typeof (header ?? '') !== 'string') throw usageError('Expected the Cookie header as a string.');
  // Cookie parsers keep one value for each name, and a stale one may come first.
  const values = new Map<string, Set<string>>();
  for (const pair of (header ?? '').split(';')) {
    const equals = pair.indexOf('=');
    if (equals < 0) continue;
    const name = pair.slice(0, equals).trim();
    values.set(name, (values.get(name) ?? new Set<string>()).add(pair.slice(equals + 1).trim()));
  }
  return (name) => [...(values.get(name) ?? [])];
}

export function cookiesInJar(jar: ReadableCookieJar): CookieSource {
  checkJar(jar, 'get');
  return (name) => {
    const cookies = jar.getAll?.(name).filter((cookie) => (cookie.name ?? name) === name) ?? [jar.get(name)];
    const values = cookies.map((cookie) => (typeof cookie === 'string' ? cookie : cookie?.value));
    return values.filter((value) => typeof value === 'string');
  };
}

export function toSetCookie({ name, value }: CookieChange, attributes: CookieAttributes): string {
  return stringifySetCookie(name, value, value === '' ? { ...attributes, maxAge: 0 } : attributes);
}

export function putInJar(jar: CookieJar, { name, value }: CookieChange, attributes: CookieAttributes): void {
  checkWritable(jar);
  // A jar may take a maxAge of 0 for none, so a removal has a date too.
  const removal = value === '' ? { maxAge: 0, expires: new Date(0) } : {};
  jar.set(name, value, { path: '/', ...attributes, ...removal });
}

/** Throws unless the jar can send a cookie to the browser. */
export function checkWritable(jar: ReadableCookieJar): void {
  checkJar(jar, 'set');
  // Next.js's jar of a request has a set() too. Of its two kinds of jar, only that one has a size.
  if ('_parsed' in jar && 'size' in jar)
    throw usageError(
      "This jar is the request's, and cannot send a cookie. In Next.js, set cookies in an action or a route " +
        "handler, not in a page. In the proxy, use the request's and the response's headers.",
    );
}

function checkJar(jar: unknown, method: string): void {
  const advice = `Expected a cookie jar with ${method}(). In Next.js, pass \`await cookies()\`.`;
  checkMethods(jar, [method], advice);
}
