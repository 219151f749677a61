// The fields of an instance, as records and logs both see them.
import { quote } from '../base/errors.js';
import { abandon, isThenable } from '../base/sync-or-async.js';
import type { ClassPlan } from '../classes/plan.js';
import { type Contents, builtInName, entriesOf } from './contents.js';
import { isObject, membersOf, ownValues } from './properties.js';
import { Refusal } from './refusal.js';
import { type Decision, Privacy, decideFields } from './secrecy/secret-fields.js';
import type { SecrecySettings } from './secrecy/subject.js';
import { Tag } from './tags.js';

export interface InstanceFields extends Contents, Decision {
  plan: ClassPlan;
  names: readonly string[];
  /** The instance, or what its `toFields` gave. */
  source: object;
  /** The values of encrypted fields that are not written. What they share with the rest is secret all the same. */
  withheld: readonly unknown[];
  /** The entries of a subclass of Map, Set or Array. It holds them as a plain one does, whatever `toFields` returns. */
  entries: readonly unknown[];
}

const NOTHING: readonly unknown[] = [];

/** Runs the instance's getters and its `toFields`, which may throw. */
export function fieldsOf(instance: object, plan: ClassPlan, settings: SecrecySettings): InstanceFields {
  const history = plan.histories.get(instance);
  const source = plan.options.toFields ? customFields(plan, instance) : instance;
  let names = Object.keys(source);
  if (plan.transient.size > 0) names = names.filter((name) => !plan.transient.has(name));
  const values = ownValues(source, names);

  if (!plan.options.toFields && plan.storedAccessors.size > 0) {
    for (const [name, accessor] of plan.storedAccessors) {
      if (names.includes(name)) continue;
      values.push(accessor.get?.(instance));
      names.push(name);
    }
  }
  if (history?.kept) {
    for (const [name, value] of history.kept) {
      if (names.includes(name)) continue;
      values.push(value);
      names.push(name);
    }
  }

  const { privacy, doubt } = decideFields({ plan, instance, history, names, values }, settings);
  let withheld: readonly unknown[] = history?.dropped ?? NOTHING;
  let entries = NOTHING;
  if (plan.options.toFields) {
    const isMarked = (slot: number): boolean => privacy[slot] === Privacy.marked;
    // What the instance itself holds in each encrypted field that toFields returned a copy of.
    const originals = names.flatMap((name, slot) =>
      isMarked(slot) ? membersOf(instance, name).filter((each) => each !== values[slot]) : [],
    );
    entries = storable(entriesOf(instance, plan), settings);
    // Unless a clear field can hold the entries, an encrypted one does.
    const areEncrypted =
      privacy.includes(Privacy.marked) && values.every((value, slot) => isMarked(slot) || !isObject(value));
    withheld = [
      ...withheld,
      ...storable(originals, settings),
      ...leftOutByToFields(plan, instance, names),
      ...(areEncrypted ? entries : NOTHING),
    ];
  }
  return { tag: Tag.instance, plan, names, items: values, privacy, doubt, source, withheld, entries };
}

function customFields(plan: ClassPlan, instance: object): object {
  let fields: unknown;
  try {
    fields = plan.options.toFields!(instance);
  } catch (thrown) {
    const problem = `${plan.value ? 'toStored' : 'toFields'} of class ${quote(plan.name)} threw an error`;
    throw new Refusal(problem, 'See revealSensitiveCause()', { thrown });
  }
  if (isThenable(fields)) abandon(fields);
  else if (isObject(fields) && !(Symbol.iterator in fields)) return fields;
  const problem = `toFields of class ${quote(plan.name)} returned no fields`;
  throw new Refusal(problem, 'Return a plain object, not a promise', { code: 'ERR_USAGE' });
}

/** An object of any other class cannot be written, and may lead into all of a library's internals. */
function storable(values: readonly unknown[], { allowlist }: SecrecySettings): object[] {
  return values.filter(isObject).filter((value) => {
    const prototype: object | null = Object.getPrototypeOf(value);
    return builtInName(prototype) !== undefined || allowlist.planFor(prototype!) !== undefined;
  });
}

function leftOutByToFields(plan: ClassPlan, instance: object, written: readonly string[]): unknown[] {
  const values = [];
  for (const [name, encrypted] of plan.encryption) {
    if (!encrypted || written.includes(name) || plan.transient.has(name)) continue;
    const accessor = plan.accessors.get(name);
    values.push(accessor ? accessor.get?.(instance) : Reflect.get(instance, name));
  }
  return values;
}

export function narrowToView(fields: InstanceFields, view: ReadonlySet<string>): InstanceFields {
  const { names, items, privacy } = fields;
  const inView = (_: unknown, slot: number): boolean => view.has(names[slot]!);
  const leftOut = items.filter((item, slot) => !inView(item, slot) && privacy[slot] === Privacy.marked);
  return {
    ...fields,
    names: names.filter(inView),
    items: items.filter(inView),
    privacy: privacy.filter(inView),
    withheld: [...fields.withheld, ...leftOut],
  };
}
