// Puts stored fields on an instance. A setter runs only for state that no stored field holds, and whatever it
// does to the stored fields is undone.
import type { Accessor } from '../../classes/accessors.js';
import type { Fields } from '../../classes/class-options.js';
import { fails } from '../../classes/construction.js';
import type { ClassPlan } from '../../classes/plan.js';
import { buildsUnstoredState, comparesWith } from '../../classes/setter-state.js';
import { builtInName, sameContent } from '../contents.js';
import { isObject, putProperty } from '../properties.js';
import { Checkpoint } from './checkpoint.js';

/**
 * `migrated`: the properties behind an accessor may be older than its value.
 * If a setter throws, it may need an object that is not filled yet. The result then tries it again, and may throw.
 */
export function setFields(
  plan: ClassPlan,
  instance: object,
  fields: Fields,
  migrated: boolean,
): (() => void) | undefined {
  const properties: string[] = [];
  let handWritten: string[] | undefined;
  for (const name of Object.keys(fields)) {
    const accessor = Object.hasOwn(instance, name) ? undefined : plan.storedAccessors.get(name);
    if (!accessor?.set) properties.push(name);
    else if (accessor.handWritten) (handWritten ??= []).push(name);
    else accessor.set(instance, fields[name]);
  }
  for (const name of properties) setProperty(instance, name, fields[name]);
  if (!handWritten) return undefined;

  const setters = new Setters(plan, instance, fields, migrated ? [] : properties);
  let failed = handWritten.filter((name) => fails(() => setters.restore(name)));
  if (handWritten.length > 1) {
    // One setter may check its value against another's, or reset that.
    const unsettled = handWritten.filter((name) => failed.includes(name) || !setters.gives(name));
    failed = unsettled.filter((name) => fails(() => setters.restore(name)));
  }
  return failed.length === 0 ? undefined : () => failed.forEach((name) => setters.restore(name));
}

class Setters {
  readonly #plan: ClassPlan;
  readonly #instance: object;
  readonly #fields: Fields;
  /** The stored properties that no setter may change. */
  readonly #settled: readonly string[];

  constructor(plan: ClassPlan, instance: object, fields: Fields, settled: readonly string[]) {
    this.#plan = plan;
    this.#instance = instance;
    this.#fields = fields;
    this.#settled = settled;
  }

  gives(name: string): boolean {
    return alreadyGives(this.#plan.storedAccessors.get(name)!, this.#instance, this.#fields[name]);
  }

  restore(name: string): void {
    const accessor = this.#plan.storedAccessors.get(name)!;
    const value = this.#fields[name];
    if (!this.gives(name)) {
      this.#keepingFields(accessor, false, () => accessor.set!(this.#instance, value));
    } else if (
      value !== undefined &&
      buildsUnstoredState(accessor.handWritten!, this.#plan, this.#instance)
    ) {
      this.#keepingFields(accessor, true, () => this.#rebuild(name, accessor));
    }
  }

  /** A setter that rejects or changes the value, as by hashing it, built its state from the wrong one. */
  #rebuild(name: string, { get, set, handWritten }: Accessor): void {
    const [instance, value] = [this.#instance, this.#fields[name]];
    const before = new Checkpoint();
    before.keepProperties(instance);
    // A setter that compares its argument with the field behind it would see no change, and do nothing.
    for (const each of this.#settled) {
      if (Object.is(this.#fields[each], value) && comparesWith(handWritten!, each))
        setProperty(instance, each, undefined);
    }
    const threw = fails(() => set!(instance, value));
    if (threw || (!isObject(value) && !Object.is(get!(instance), value))) before.rollBack();
  }

  /** `instancesToo`: other instances have their state already. */
  #keepingFields({ handWritten }: Accessor, instancesToo: boolean, run: () => void): void {
    const [instance, fields] = [this.#instance, this.#fields];
    const { names, text, isComplete } = handWritten!.setter;
    const inside = new Checkpoint();
    for (const name of this.#settled) {
      if (!names.has(name) && (isComplete || !instancesToo)) continue;
      inside.keep(fields[name], text, instancesToo);
      // The setter may empty this field before it reads its argument, which is the same object.
      setProperty(instance, name, shallowCopy(fields[name]));
    }
    try {
      run();
    } finally {
      inside.rollBack();
      for (const name of this.#settled) {
        if (!Object.is(Reflect.get(instance, name), fields[name])) setProperty(instance, name, fields[name]);
      }
      for (const [name, stored] of instancesToo ? this.#plan.storedAccessors : []) {
        if (!stored.handWritten && Object.hasOwn(fields, name)) stored.set?.(instance, fields[name]);
      }
    }
  }
}

function setProperty(instance: object, name: string, value: unknown): void {
  if (Object.hasOwn(instance, name)) (instance as Fields)[name] = value;
  else putProperty(instance, name, value);
}

function alreadyGives({ get }: Accessor, instance: object, value: unknown): boolean {
  try {
    const given = get!(instance);
    if (Object.is(given, value)) return true;
    // An object that the getter makes anew each time has no identity to keep.
    return isObject(given) && given !== get!(instance) && sameContent(given, value);
  } catch {
    return false;
  }
}

function shallowCopy(value: unknown): unknown {
  const className = isObject(value) ? builtInName(Object.getPrototypeOf(value)) : undefined;
  if (className === 'Array') return (value as unknown[]).slice();
  if (className === 'Map') return new Map(value as Map<unknown, unknown>);
  if (className === 'Set') return new Set(value as Set<unknown>);
  return className === 'Object' ? { ...(value as object) } : value;
}
