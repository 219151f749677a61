import { createHash, timingSafeEqual } from 'node:crypto';

const digest = (text: string) => createHash('sha256').update(text).digest();

/** Stands in for your table of users: any name logs in with the one password. */
export function isPassword(given: string): boolean {
  return timingSafeEqual(digest(given), digest(process.env.PASSWORD ?? 'demo'));
}
