// Sees which own properties a getter reads.
import { sameContent } from '../../contents.js';

export interface Observation {
  value: unknown;
  reads: Set<string>;
}

/** `source` is the getter's code. Undefined if the getter cannot be observed, or throws. */
export function observeGetter(
  instance: object,
  get: (instance: object) => unknown,
  source: string,
): Observation | undefined {
  try {
    const observed = watch(instance, get);
    const properties = Object.getOwnPropertyDescriptors(instance);
    const fixed = Object.keys(properties).filter((name) => !properties[name]!.configurable);
    if (fixed.length === 0) return observed;

    // Fixed properties, as on a frozen instance, cannot be watched. A copy will do if the getter takes it for the original.
    for (const name of fixed) properties[name]!.configurable = true;
    const onCopy = watch(Object.create(Object.getPrototypeOf(instance), properties), get);
    if (!sameContent(onCopy.value, observed.value)) return undefined;
    // A closure or a reference back leads from the copy to the original, so each name in the code counts too.
    const words = new Set(source.split(/[^\p{ID_Continue}$]+/u));
    for (const name of fixed) if (onCopy.reads.has(name) || words.has(name)) observed.reads.add(name);
    return observed;
  } catch {
    return undefined;
  }
}

/** Puts a recorder in place of each configurable property for the length of one call. */
function watch(target: object, get: (instance: object) => unknown): Observation {
  const reads = new Set<string>();
  const watched: { name: string; original: PropertyDescriptor; recorder: PropertyDescriptor }[] = [];
  try {
    for (const name of Object.getOwnPropertyNames(target)) {
      const original = Object.getOwnPropertyDescriptor(target, name)!;
      if (!original.configurable) continue;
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
