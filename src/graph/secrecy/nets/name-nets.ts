// Two safety nets for a mark that matches none of the fields that are written.
import { quote } from '../../../base/errors.js';
import { warnOnce } from '../../../base/reporting.js';
import { lookAlike } from '../../../classes/marked-fields.js';
import type { ClassPlan } from '../../../classes/plan.js';

/** The unmarked names that such a mark differs from only in case or underscores, or reaches into, as `card.number` does. */
export function fieldsBehindMisspeltMarks(plan: ClassPlan, names: readonly string[]): Set<string> {
  const caught = new Set<string>();
  if (plan.encryptAll) return caught;
  for (const mark of plan.guarded) {
    if (typeof mark !== 'string' || names.includes(mark) || plan.accessors.has(mark)) continue;
    for (const name of names) {
      if (plan.encryption.has(name) || !(lookAlike(mark, name) || mark.startsWith(`${name}.`))) continue;
      caught.add(name);
      warnOfMisspeltMark(plan, mark, name);
    }
  }
  return caught;
}

export function warnOfMisspeltMark(plan: ClassPlan, mark: string, field: string): void {
  warnOnce(
    'SEALPACK_MISSPELT_MARK',
    `Class ${quote(plan.name)} marks ${quote(mark)}, which is not among its fields, so ${quote(field)} is encrypted. ` +
      `Correct the mark, or list ${quote(field)} in clear.`,
  );
}

/** If a marked field has a value and `toFields` leaves out its name, any other name may hold that value. */
export function fieldsRenamedByToFields(subject: {
  plan: ClassPlan;
  instance: object;
  names: readonly string[];
}): Set<string> | undefined {
  const { plan, instance, names } = subject;
  if (!plan.options.toFields) return undefined;
  for (const [name, encrypted] of plan.encryption) {
    if (!encrypted || names.includes(name) || plan.transient.has(name)) continue;
    const accessor = plan.accessors.get(name);
    if (accessor && !accessor.get) return new Set(names);
    if ((accessor ? accessor.get!(instance) : Reflect.get(instance, name)) !== undefined)
      return new Set(names);
  }
  return undefined;
}
