// Sees which own properties a getter reads.
import { sameContent } from '../../contents.js';

export interface Observation {
  value: unknown;
  reads: Set<string>;
}

/** Undefined if the getter cannot be observed, or throws. */
export function observeGetter(instance: object, get: (instance: object) => unknown): Observation | undefined {
  try {
    const properties = Object.getOwnPropertyDescriptors(instance);
    // Only the instance itself has its #private members.
    if (Object.values(properties).every((each) => each.configurable)) return watch(instance, get);

    // The properties of a frozen instance cannot be watched. A copy will do if the getter takes it for the original.
    for (const each of Object.values(properties)) each.configurable = true;
    const observed = watch(Object.create(Object.getPrototypeOf(instance), properties), get);
    return sameContent(observed.value, get(instance)) ? observed : undefined;
  } catch {
    return undefined;
  }
}

/** Puts a recorder in place of each property for the length of one call. */
function watch(target: object, get: (instance: object) => unknown): Observation {
  const reads = new Set<string>();
  const watched: { name: string; original: PropertyDescriptor; recorder: PropertyDescriptor }[] = [];
  try {
    for (const name of Object.getOwnPropertyNames(target)) {
      const original = Object.getOwnPropertyDescriptor(target, name)!;
      const recorder = recorderFor(original, () => reads.add(name));
      Object.defineProperty(target, name, recorder);
      watched.push({ name, original, recorder });
    }
    return { value: get(target), reads };
  } finally {
    for (const { name, original, recorder } of watched) {
      // The getter may have deleted or replaced it.
      const isOurs = Object.getOwnPropertyDescriptor(target, name)?.get === recorder.get;
      if (isOurs) Object.defineProperty(target, name, original);
    }
  }
}

function recorderFor(original: PropertyDescriptor, onUse: () => void): PropertyDescriptor {
  return {
    get(): unknown {
      onUse();
      return original.get ? original.get.call(this) : original.value;
    },
    set(value: unknown): void {
      onUse();
      if (original.set) original.set.call(this, value);
      else if (original.writable) original.value = value;
    },
  };
}
