// The fields of an instance, as records and logs both see them.
import { quote } from '../base/errors.js';
import { abandon, isThenable } from '../base/sync-or-async.js';
import type { ClassPlan } from '../classes/plan.js';
import { type Contents, builtInName } from './contents.js';
import { isObject, memberOf, ownValues } from './properties.js';
import { Refusal } from './refusal.js';
import type { Findings } from './secrecy/nets/findings.js';
import { Privacy, privacyOfFields } from './secrecy/secret-fields.js';
import { Tag } from './tags.js';

export interface InstanceFields extends Contents {
  plan: ClassPlan;
  names: readonly string[];
  privacy: readonly Privacy[];
  /** The instance, or what its `toFields` gave. */
  source: object;
  /** The values of encrypted fields that are not written. What they share with the rest is secret all the same. */
  withheld: readonly unknown[];
}

const NOTHING: readonly unknown[] = [];

/** Runs the instance's getters and its `toFields`, which may throw. */
export function fieldsOf(instance: object, plan: ClassPlan, findings: Findings): InstanceFields {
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

  const privacy = privacyOfFields({ plan, instance, history, names, values }, findings);
  let withheld: readonly unknown[] = history?.dropped ?? NOTHING;
  if (plan.options.toFields) {
    const originals = originalsOfCopies(instance, { names, items: values, privacy }, findings);
    withheld = [...withheld, ...originals, ...leftOutByToFields(plan, instance, names)];
  }
  return { tag: Tag.instance, plan, names, items: values, privacy, source, withheld };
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
  const problem = `toFields of class ${quote(plan.name)} gave no fields`;
  throw new Refusal(problem, 'Return a plain object, not a promise', { code: 'ERR_USAGE' });
}

/** What the instance itself holds in each encrypted field that `toFields` gave a copy of. */
function originalsOfCopies(
  instance: object,
  { names, items, privacy }: Pick<InstanceFields, 'names' | 'items' | 'privacy'>,
  findings: Findings,
): object[] {
  return names.flatMap((name, slot) => {
    const original = privacy[slot] === Privacy.marked ? memberOf(instance, name) : undefined;
    if (!isObject(original) || original === items[slot]) return [];
    // An object of any other class cannot be written, and may lead into all of a library's internals.
    const isStorable =
      builtInName(Object.getPrototypeOf(original)) !== undefined || findings.isInstance(original);
    return isStorable ? [original] : [];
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
