// What a class declares about single fields, by their names alone.
import type { Class } from './class-options.js';
import { isEncrypted, makePlan } from './plan.js';

/** True if two names differ at most in case, underscores and the `#` of a private one. */
export function lookAlike(a: string, b: string): boolean {
  const bare = (name: string): string => name.replace(/^#|_/g, '').toLowerCase();
  return bare(a) === bare(b);
}

/** The names that a class and its bases mark as encrypted, one by one. The class needs no stored name. */
export function markedFields(type: Class): string[] {
  return [...makePlan(type).encryption].filter(([, encrypted]) => encrypted).map(([name]) => name);
}

/**
 * True if the class's declarations encrypt this field. A mark that is not among `allFields` also covers
 * a field that it differs from only in case or underscores.
 */
export function isMarkedEncrypted(
  type: Class,
  field: string,
  allFields: readonly string[] = [field],
): boolean {
  const plan = makePlan(type);
  if (plan.encryption.has(field) || plan.encryptAll) return isEncrypted(plan, field);
  return markedFields(type).some((mark) => !allFields.includes(mark) && lookAlike(mark, field));
}
