export type { CookieAttributes, CookieSettings } from './cookie-settings.js';
export type { CookieJar, ReadableCookieJar } from './cookie-transport.js';
export type { RevokeOptions, SessionInfo } from './repository.js';
export { type RequestLike, type Session, Sessions, type SessionsOptions } from './sessions.js';
export type { UserId, UserOf } from './users.js';
