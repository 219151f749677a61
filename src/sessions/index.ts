export type { CookieAttributes, CookieSettings } from './cookie-settings.js';
export type { CookieJar, ReadableCookieJar } from './cookie-transport.js';
export type { RevokeOptions, SessionInfo } from './directory.js';
export type { UserId, UserOf } from './owners.js';
export type { Session } from './session.js';
export { type RequestLike, Sessions, type SessionsOptions } from './sessions.js';
