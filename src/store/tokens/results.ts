// What can be saved of a result of `load` that is not as it should be.
import { declaredPlan } from '../../classes/plan.js';

/** What JSON makes of a value without its transient fields, or undefined if it makes nothing. */
export function plainCopy(value: unknown): unknown {
  function copyOf(this: object, name: string, part: unknown): unknown {
    if (declaredPlan(Object.getPrototypeOf(this))?.transient.has(name)) return undefined;
    return typeof part === 'bigint' ? `${part}` : part;
  }
  try {
    return JSON.parse(JSON.stringify(value, copyOf));
  } catch {
    return undefined;
  }
}

/**
 * True if a value that came without a ttl is the answer to a failed refresh, such as `{ error: 'busy' }`: it lacks
 * some text that the previous token has, and renews none. It must not replace a refresh token that is unspent.
 */
export function isFailedRefresh(value: unknown, previous: unknown): boolean {
  let [lacksText, renewsText] = [false, false];
  function compare(before: unknown, after: unknown): void {
    if (typeof before === 'string') {
      if (typeof after !== 'string' || after === '') lacksText = true;
      else if (after !== before) renewsText = true;
    } else if (typeof before === 'object' && before !== null) {
      for (const [name, part] of Object.entries(before)) compare(part, Object(after)[name]);
    }
  }
  const copy = plainCopy(value);
  // What cannot be looked into is kept.
  if (copy === undefined && value !== undefined) return false;
  compare(plainCopy(previous), copy);
  return lacksText && !renewsText;
}
