// Warns of a member that looks like stored state, and that no record will hold.
import { quote } from '../base/errors.js';
import { warnOnce } from '../base/reporting.js';
import { inheritedAccessor } from './accessors.js';
import { compiledPrivateFields, standsForAny, writtenLevels } from './member-source.js';
import { type ClassPlan, perPlan } from './plan.js';

const progress = perPlan(() => ({ isChecked: false }));

/** Looks at the first instance of each class. It runs no getter, since a library's may start a query. */
export function warnOfUnstoredMembers(instance: object, plan: ClassPlan, stored: readonly string[]): void {
  const state = progress(plan);
  if (state.isChecked) return;
  state.isChecked = true;
  if (plan.options.toFields) return;
  const warn = (name: string, reason: string): void =>
    warnOnce('SEALPACK_NOT_STORED', `Class ${quote(plan.name)} does not store ${quote(name)}, ${reason}.`);

  for (const name of plan.encryption.keys()) {
    const isHidden = Object.getOwnPropertyDescriptor(instance, name)?.enumerable === false;
    if (isHidden && !stored.includes(name) && !plan.transient.has(name))
      warn(name, 'which is not enumerable. Make it so, or give toFields and fromFields');
  }
  for (const { prototype } of writtenLevels(plan.lineage)) {
    for (const name of Object.getOwnPropertyNames(prototype)) {
      if (plan.declared.has(name) || Object.hasOwn(instance, name)) continue;
      // As in this[`_${name}`].
      if (stored.some((field) => field.replaceAll('_', '') === name)) continue;
      if (keepsValueOutOfSight(name, plan))
        warn(
          name,
          "an accessor without a mark, also under encrypted: 'all'. Mark it, or list it in transient",
        );
    }
  }
}

/** True for a getter and setter whose value is in no property, and in no #private member that is declared. */
function keepsValueOutOfSight(name: string, plan: ClassPlan): boolean {
  const { get, set, handWritten } = inheritedAccessor(name, plan.lineage) ?? {};
  if (!get || !set || !handWritten) return false;
  const { names, text } = handWritten.getter;
  const declared = [...plan.declared].filter((each) => each.startsWith('#'));
  return (
    [...names].every((each) => each.startsWith('#') && !declared.includes(each)) &&
    !compiledPrivateFields(text).some((variable) => standsForAny(variable, declared))
  );
}
