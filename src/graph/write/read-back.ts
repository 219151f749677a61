// Refuses an instance that a read would not give back equal and usable, as far as that shows without running a read.
import { quote } from '../../base/errors.js';
import { warnOnce } from '../../base/reporting.js';
import { fails, hasAccessorSyntax, inheritedAccessor, readsPrivateMember } from '../../classes/accessors.js';
import { type ClassPlan, perPlan } from '../../classes/plan.js';
import type { InstanceFields } from '../instance-fields.js';
import { hasEnumerableSymbol } from '../properties.js';
import { Refusal } from '../refusal.js';

const OWN_FORM = "toFields and fromFields, or defineValue if it is a library's value";

export function checkReadsBack(instance: object, fields: InstanceFields): void {
  const { plan, source, names } = fields;
  const { toFields, fromFields } = plan.options;
  if (plan.builtInBase && !(toFields && fromFields)) {
    const problem = `Class ${quote(plan.name)} would lose the state of its built-in base ${plan.builtInBase}`;
    throw new Refusal(problem, 'Give it toFields and fromFields, or defineValue in place of defineClass');
  }
  if (plan.unknownFields !== 'keep') checkKnown(fields);
  if (names.length === 0 && hasOnlyHiddenState(instance, plan)) {
    const problem = `Class ${quote(plan.name)} has no field to store, and its getters fail without its hidden state`;
    throw new Refusal(problem, `Mark the member that holds the state, or give the class ${OWN_FORM}`);
  }
  if (hasEnumerableSymbol(source, plan.transient)) {
    const problem = `Class ${quote(plan.name)} has a field named by a symbol, which cannot be stored`;
    throw new Refusal(problem, `List the symbol in transient, or give the class ${OWN_FORM}`);
  }
  const state = progress(plan);
  if (!state.isChecked && !toFields) warnOfUnstoredMembers(instance, plan);
  state.isChecked = true;
}

function checkKnown({ plan, names, items }: InstanceFields): void {
  // A setter may restore the property behind it.
  if (plan.unknownFields === 'drop' && hasStoredSetter(plan)) return;
  const slot = names.findIndex(
    (name, at) => !plan.known!.has(name) && (plan.unknownFields === 'reject' || items[at] !== undefined),
  );
  if (slot < 0) return;
  const problem = `Class ${quote(plan.name)} would ${plan.unknownFields} a field of its own on read`;
  throw new Refusal(problem, 'Add it to fields, or mark it transient', { slot });
}

const hasStoredSetter = perPlan((plan) =>
  [...plan.storedAccessors.values()].some(({ isHandWritten, set }) => isHandWritten && set),
);

function hasOnlyHiddenState(instance: object, plan: ClassPlan): boolean {
  const { create, fromFields } = plan.options;
  if (create || fromFields || plan.afterRead.length > 0 || plan.accessors.size > 0) return false;
  if (Object.keys(instance).length > 0) return false;
  return gettersThatFailWhenBlank(plan).some((get) => !fails(() => get.call(instance)));
}

const gettersThatFailWhenBlank = perPlan(({ lineage, type }) =>
  lineage
    .flatMap(({ prototype }) => Object.values(Object.getOwnPropertyDescriptors(prototype)))
    .flatMap(({ get }) => (get && fails(() => get.call(Object.create(type.prototype))) ? [get] : [])),
);

const progress = perPlan(() => ({ isChecked: false }));

/** Warns of a member that looks like stored state, and that no record will hold. It sees a class's first instance. */
function warnOfUnstoredMembers(instance: object, plan: ClassPlan): void {
  const warn = (name: string, reason: string): void =>
    warnOnce('SEALPACK_NOT_STORED', `Class ${quote(plan.name)} does not store ${quote(name)}, ${reason}.`);

  for (const name of plan.encryption.keys()) {
    const isHidden = Object.getOwnPropertyDescriptor(instance, name)?.enumerable === false;
    if (isHidden && !plan.storedAccessors.has(name) && !plan.transient.has(name))
      warn(name, 'which is not enumerable. Make it enumerable, or give the class toFields and fromFields');
  }
  // An unmarked accessor may well stand for a #private field that is declared.
  if ([...plan.declared].some((name) => name.startsWith('#'))) return;
  for (const { prototype } of plan.lineage) {
    for (const [name, { get, set }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      if (!set || !hasAccessorSyntax(get) || plan.declared.has(name) || Object.hasOwn(instance, name))
        continue;
      const accessor = inheritedAccessor(name, plan.lineage);
      if (accessor && readsPrivateMember(accessor))
        warn(
          name,
          "an accessor without a mark, even under encrypted: 'all'. Mark it, or list it in transient",
        );
    }
  }
}
