// A read needs a setter for state that is in no stored field. One that changes its input, as by hashing it,
// would do so again. So a class's setters are tried once, on a blank instance, as a read would run them.
import { quote } from '../../base/errors.js';
import type { Accessor } from '../../classes/accessors.js';
import type { Fields } from '../../classes/class-options.js';
import { constructed, fails } from '../../classes/construction.js';
import { type ClassPlan, perPlan } from '../../classes/plan.js';
import { stateOf, usesUnstoredPrivateField } from '../../classes/setter-state.js';
import type { InstanceFields } from '../instance-fields.js';
import { isObject, putProperty } from '../properties.js';
import { setFields } from '../read/set-fields.js';
import { Refusal } from '../refusal.js';

/** The accessors whose setters are not yet known to restore what their getters give. */
const unproven = perPlan(
  (plan) => new Map([...plan.storedAccessors].filter(([, each]) => each.handWritten || each.mayBeWrapped)),
);

/** A getter that reads the clock gives its value back only if no tick falls between the two calls. */
const TRIES = 5;

export function rehearseSetters(instance: object, written: InstanceFields, services: unknown): void {
  const { plan, names, items } = written;
  for (const [name, accessor] of unproven(plan)) {
    const value = items[names.indexOf(name)];
    // An empty value proves nothing.
    if (!value || isObject(value) || !accessor.set || Object.hasOwn(instance, name)) continue;
    const { fields, isWhole } = harmlessFields(written);
    const canTell = Object.hasOwn(fields, name) && (isWhole || standsAlone(accessor));
    for (let left = TRIES; left > 0; left--) {
      const twin = blankTwin(plan, services);
      if (!twin || twin === instance) return;
      if (!canTell || isRestored(plan, instance, twin, fields, name)) break;
      if (left > 1) continue;
      const problem = `The setter of ${quote(name)} in class ${quote(plan.name)} would not restore what its getter gives`;
      const cure = 'Mark the field behind it in its place, or give the class toFields and fromFields';
      throw new Refusal(problem, cure);
    }
    unproven(plan).delete(name);
  }
}

/** What a read would set, but for each accessor whose setter could change the caller's objects. */
function harmlessFields({ plan, names, items }: InstanceFields): { fields: Fields; isWhole: boolean } {
  const holdsObject = (name: string): boolean => isObject(items[names.indexOf(name)]);
  const fields: Fields = {};
  let isWhole = true;
  names.forEach((name, slot) => {
    const { handWritten, mayBeWrapped } = plan.storedAccessors.get(name) ?? {};
    if ((handWritten || mayBeWrapped) && [name, ...(handWritten?.setter.names ?? [])].some(holdsObject))
      isWhole = false;
    else if (plan.unknownFields !== 'drop' || plan.known!.has(name)) putProperty(fields, name, items[slot]);
  });
  return { fields, isWhole };
}

/** True if it uses one member only, and so cannot depend on another accessor's value. */
function standsAlone({ handWritten }: Accessor): boolean {
  return !handWritten || new Set([...stateOf(handWritten.getter), ...stateOf(handWritten.setter)]).size <= 1;
}

function isRestored(plan: ClassPlan, instance: object, twin: object, fields: Fields, name: string): boolean {
  const { get, set, handWritten } = plan.storedAccessors.get(name)!;
  function givesValue(): boolean {
    const given = get!(twin);
    // A getter's value may vary by itself, which proves nothing against its setter.
    return (
      Object.is(given, fields[name]) || Object.is(given, get!(instance)) || !Object.is(given, get!(twin))
    );
  }
  const others = Object.entries(fields).filter(([each]) => !plan.storedAccessors.get(each)?.handWritten);
  if (fails(() => setFields(plan, twin, Object.fromEntries(others), false))) return false;
  if (holds(() => Object.is(get!(twin), fields[name]))) {
    // The setter only rebuilds other state. What it does to a #private field cannot be undone.
    if (handWritten && usesUnstoredPrivateField(handWritten, plan)) fails(() => set!(twin, fields[name]));
    return holds(givesValue);
  }
  return !fails(() => setFields(plan, twin, fields, false)?.()) && holds(givesValue);
}

function holds(condition: () => boolean): boolean {
  try {
    return condition();
  } catch {
    return false;
  }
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
