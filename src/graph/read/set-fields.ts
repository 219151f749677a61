// Puts stored fields on an instance, so that no setter runs again over state that is already restored.
import type { Accessor } from '../../classes/accessors.js';
import type { Fields } from '../../classes/class-options.js';
import type { ClassPlan } from '../../classes/plan.js';
import { builtInName, sameContent } from '../contents.js';
import { isObject, putProperty } from '../properties.js';

/** `migrated`: the properties behind an accessor may be older than its value. */
export function setFields(plan: ClassPlan, instance: object, fields: Fields, migrated: boolean): void {
  const properties: string[] = [];
  const accessors: [Accessor, unknown][] = [];
  for (const [name, value] of Object.entries(fields)) {
    const accessor = Object.hasOwn(instance, name) ? undefined : plan.storedAccessors.get(name);
    if (!accessor?.set) properties.push(name);
    else if (accessor.handWritten) accessors.push([accessor, value]);
    else accessor.set(instance, value);
  }
  for (const name of properties) setProperty(instance, name, fields[name]);
  if (accessors.length === 0) return;

  for (const [{ get, set, handWritten }, value] of accessors) {
    if (alreadyGives(get, instance, value)) continue;
    // The state lies elsewhere, so the setter must run. What it does to the restored fields is undone below.
    const touched = migrated ? [] : properties.filter((name) => handWritten!.setter.names.has(name));
    for (const name of touched) setProperty(instance, name, shallowCopy(fields[name]));
    set!(instance, value);
  }
  if (migrated) return;
  for (const name of properties) {
    if (!Object.is(Reflect.get(instance, name), fields[name])) setProperty(instance, name, fields[name]);
  }
}

function setProperty(instance: object, name: string, value: unknown): void {
  if (Object.hasOwn(instance, name)) (instance as Fields)[name] = value;
  else putProperty(instance, name, value);
}

function alreadyGives(get: Accessor['get'], instance: object, value: unknown): boolean {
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
