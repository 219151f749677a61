// Refuses an instance that a read would not give back equal and usable.
import { quote } from '../../base/errors.js';
import { constructed, constructionOf, fails } from '../../classes/construction.js';
import { hiddenStateIn } from '../../classes/hidden-state.js';
import { type ClassPlan, perPlan } from '../../classes/plan.js';
import type { InstanceFields } from '../instance-fields.js';
import { hasEnumerableSymbol, isObject } from '../properties.js';
import { Refusal } from '../refusal.js';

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
  throw new Refusal(problem, `Give it ${OWN_FORM}. If that state need not be kept, give it create`);
}

/** The accessors whose setters are not yet known to restore what their getters give. */
const unproven = perPlan(
  (plan) => new Map([...plan.storedAccessors].filter(([, accessor]) => accessor.handWritten)),
);

/**
 * A read needs the setter where an accessor's state is in no stored field. One that changes its input, as by
 * hashing it, would do so again. So each such setter is tried once, on a blank instance.
 */
function rehearseSetters(instance: object, { plan, names, items }: InstanceFields, services: unknown): void {
  for (const [name, { get, set, handWritten }] of unproven(plan)) {
    const value = items[names.indexOf(name)];
    // Given an object, a setter could change the caller's data. An empty value proves nothing.
    const touchesObject = [...handWritten!.setter.names].some((each) => isObject(items[names.indexOf(each)]));
    if (!value || isObject(value) || !set || Object.hasOwn(instance, name)) continue;
    const twin = blankTwin(plan, services);
    if (!twin || twin === instance) continue;
    names.forEach((each, slot) => {
      const isKept = plan.unknownFields !== 'drop' || plan.known!.has(each);
      if (isKept && !plan.storedAccessors.has(each))
        Reflect.defineProperty(twin, each, ownProperty(items[slot]));
    });
    const givesValue = (): boolean => {
      let given: unknown;
      return !fails(() => (given = get?.(twin))) && Object.is(given, value);
    };
    if (!givesValue() && !touchesObject && (fails(() => set(twin, value)) || !givesValue())) {
      const problem = `The setter of ${quote(name)} in class ${quote(plan.name)} would not restore what its getter gives`;
      throw new Refusal(
        problem,
        'Mark the field behind it in its place, or give the class toFields and fromFields',
      );
    }
    unproven(plan).delete(name);
  }
}

function ownProperty(value: unknown): PropertyDescriptor {
  return { value, enumerable: true, writable: true, configurable: true };
}

/** What a read would begin with. Undefined if this writer cannot tell. */
function blankTwin(plan: ClassPlan, services: unknown): object | undefined {
  const { create } = plan.options;
  try {
    if (!create) return constructed(plan) ?? Object.create(plan.type.prototype);
    const blank = create(services);
    // A hook that finds an object in use must not have it changed by a write.
    return isObject(blank) && blank !== create(services) ? blank : undefined;
  } catch (thrown) {
    // A writer may lack the services that `create` takes.
    if (create) return undefined;
    const problem = `Class ${quote(plan.name)} needs its constructor on read, and that fails without arguments`;
    throw new Refusal(problem, 'Give it create', { thrown });
  }
}
