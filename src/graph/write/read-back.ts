// Refuses an instance that a read would not give back equal and usable.
import { quote } from '../../base/errors.js';
import { constructed, constructionOf } from '../../classes/construction.js';
import { hiddenStateIn } from '../../classes/hidden-state.js';
import { type ClassPlan, perPlan } from '../../classes/plan.js';
import { warnOfUnstoredMembers } from '../../classes/unstored-members.js';
import type { InstanceFields } from '../instance-fields.js';
import { hasEnumerableSymbol } from '../properties.js';
import { Refusal } from '../refusal.js';
import { rehearseSetters } from './rehearsal.js';

const OWN_FORM = "toFields and fromFields, or defineValue if it is a library's value";

export function checkReadsBack(instance: object, fields: InstanceFields, services: unknown): void {
  const { plan, source } = fields;
  const { create, toFields, fromFields } = plan.options;
  if (plan.builtInBase && !(toFields && fromFields)) {
    const problem = `Class ${quote(plan.name)} would lose the state of its built-in base ${plan.builtInBase}`;
    throw new Refusal(problem, 'Give it toFields and fromFields, or defineValue in place of defineClass');
  }
  if (plan.unknownFields !== 'keep') checkKnown(fields);
  if (!fromFields && !create && constructionOf(plan) !== 'needed') checkNothingHidden(instance, fields);
  if (hasEnumerableSymbol(source, plan.transient)) {
    const problem = `Class ${quote(plan.name)} has a field named by a symbol, which cannot be stored`;
    throw new Refusal(problem, `List the symbol in transient, or give the class ${OWN_FORM}`);
  }
  if (!fromFields && plan.storedAccessors.size > 0) rehearseSetters(instance, fields, services);
  warnOfUnstoredMembers(instance, plan, fields.names);
}

function checkKnown({ plan, names, items }: InstanceFields): void {
  const slot = names.findIndex((name, at) => {
    if (plan.known!.has(name)) return false;
    return plan.unknownFields === 'reject' || (items[at] !== undefined && !isRestoredBySetter(plan, name));
  });
  if (slot < 0) return;
  const problem = `Class ${quote(plan.name)} would ${plan.unknownFields} a field of its own on read`;
  throw new Refusal(problem, 'Add it to fields, or mark it transient', { slot });
}

/** True for the property behind a stored getter and setter. */
function isRestoredBySetter(plan: ClassPlan, name: string): boolean {
  return [...plan.storedAccessors.values()].some(
    ({ handWritten }) => handWritten?.getter.names.has(name) && handWritten.setter.names.has(name),
  );
}

/** Whether the constructor can run without arguments, for a class whose reads try that. */
const isConstructible = perPlan((plan) => constructed(plan) !== undefined);

function checkNothingHidden(instance: object, { plan, names }: InstanceFields): void {
  if (constructionOf(plan) === 'tried' && isConstructible(plan)) return;
  const place = hiddenStateIn(instance, plan, names.length === 0);
  if (!place) return;
  const problem = `Class ${quote(plan.name)} keeps state ${place}, and would come back unusable without it`;
  const cure = `Mark the member or accessor that holds it, or give the class ${OWN_FORM}`;
  throw new Refusal(problem, `${cure}. If that state need not be kept, give it create`);
}
