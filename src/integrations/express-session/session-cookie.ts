// The `cookie` key of a framework's session. It says how long the session lasts, and every request moves it.
import type { Fields } from '../../classes/class-options.js';
import type { Terms } from '../../sessions/request-session.js';

export type SessionCookie = Fields | undefined;

/** A write that would only move the expiry by less than this, and by under 1% of the session's life, is skipped. */
const TOUCH_RESOLUTION_MS = 1000;
const TIMES = new Set(['expires', 'originalExpires', 'originalMaxAge']);

/** The session's cookie as plain data of its own. */
export function cookieOf({ cookie }: Fields): SessionCookie {
  if (typeof cookie !== 'object' || cookie === null) return cookie;
  const plain = typeof cookie.toJSON === 'function' ? cookie.toJSON() : { ...cookie };
  // Both frameworks also take null for "no expiry", and version 1.0 takes false for 1970.
  // Without `maxAge`, @fastify/session would fill in the plugin's at the next load.
  if (plain.expires === false || plain.originalMaxAge === false)
    return { ...plain, expires: null, originalMaxAge: null, maxAge: null };
  return plain;
}

/** @fastify/session turns `maxAge = false` into a cookie that expires at once. */
export function repairCookie({ cookie }: Fields): void {
  if (cookie?.originalMaxAge === false && cookie.expires instanceof Date) cookie.expires = null;
}

/** Milliseconds until the cookie expires, or `fallback` if it does not. */
export function ttlOf(cookie: SessionCookie, fallback: number): number {
  const expiresAt = expiryOf(cookie);
  return Number.isNaN(expiresAt) ? fallback : expiresAt - Date.now();
}

/** The terms of a write by a request that loaded one cookie and has another, when a third may be stored. */
export function termsOf(
  loaded: SessionCookie,
  ours: SessionCookie,
  stored: SessionCookie,
  fallback: number,
): Terms {
  const isChanged = !sameSettings(loaded, ours) || expiryOf(ours) < expiryOf(loaded);
  const cookie = isChanged || !stored ? ours : extended(stored, ours);
  const ttl = ttlOf(cookie, fallback);
  const resolution = isChanged ? 0 : Math.min(TOUCH_RESOLUTION_MS, ttl / 100);
  return { ttl, fields: cookie === undefined ? {} : { cookie }, resolution };
}

/** The stored settings, which another request may have changed, with the later expiry. */
function extended(stored: Fields, ours: SessionCookie): Fields {
  return expiryOf(ours) > expiryOf(stored) ? { ...stored, expires: ours!.expires } : stored;
}

function expiryOf(cookie: SessionCookie): number {
  const expires = cookie?.expires;
  if (expires instanceof Date) return expires.getTime();
  return expires === undefined || expires === null || expires === false ? NaN : new Date(expires).getTime();
}

function sameSettings(a: SessionCookie, b: SessionCookie): boolean {
  if (!a || !b) return a === b;
  if (!settingsAreIn(a, b) || !settingsAreIn(b, a)) return false;
  if (!a.originalMaxAge || !b.originalMaxAge)
    return !a.originalMaxAge === !b.originalMaxAge && Object.is(expiryOf(a), expiryOf(b));
  // express-session works it out from two readings of the clock, so it drifts.
  return (
    Math.abs(a.originalMaxAge - b.originalMaxAge) <= Math.min(TOUCH_RESOLUTION_MS, a.originalMaxAge / 100)
  );
}

function settingsAreIn(a: Fields, b: Fields): boolean {
  for (const name in a) if ((a[name] ?? null) !== (b[name] ?? null) && !TIMES.has(name)) return false;
  return true;
}
