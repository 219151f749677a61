// Sees which properties a getter reads: its instance's, and those of the instances that these lead to.
import { sameContent } from '../../contents.js';
import { isObject } from '../../properties.js';

export interface Observation {
  value: unknown;
  reads: Set<string>;
  readsElsewhere: [holder: object, name: string][];
}

/** `source` is the getter's code. Undefined if the getter cannot be observed, or throws. */
export function observeGetter(
  instance: object,
  get: (instance: object) => unknown,
  source: string,
  isInstance: (object: object) => boolean,
): Observation | undefined {
  try {
    const observed = watch(instance, get, isInstance);
    const properties = Object.getOwnPropertyDescriptors(instance);
    const fixed = Object.keys(properties).filter((name) => !properties[name]!.configurable);
    if (fixed.length === 0) return observed;

    // Fixed properties, as on a frozen instance, cannot be watched. A copy will do if the getter takes it for the original.
    for (const name of fixed) properties[name]!.configurable = true;
    const onCopy = watch(Object.create(Object.getPrototypeOf(instance), properties), get, () => false);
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
function watch(
  target: object,
  get: (instance: object) => unknown,
  follows: (object: object) => boolean,
): Observation {
  const reads = new Set<string>();
  const readsElsewhere: Observation['readsElsewhere'] = [];
  const holders = new Set<object>();
  const watched: {
    holder: object;
    name: string;
    original: PropertyDescriptor;
    recorder: PropertyDescriptor;
  }[] = [];

  function watchAll(holder: object): void {
    holders.add(holder);
    for (const name of Object.getOwnPropertyNames(holder)) {
      const original = Object.getOwnPropertyDescriptor(holder, name)!;
      if (!original.configurable) continue;
      const recorder = recorderFor(original, () => {
        if (holder === target) reads.add(name);
        else readsElsewhere.push([holder, name]);
        const { value } = original;
        if (isObject(value) && !holders.has(value) && follows(value)) watchAll(value);
      });
      Object.defineProperty(holder, name, recorder);
      watched.push({ holder, name, original, recorder });
    }
  }

  try {
    watchAll(target);
    return { value: get(target), reads, readsElsewhere };
  } finally {
    for (const { holder, name, original, recorder } of watched) {
      // The getter may have deleted or replaced it.
      const isOurs = Object.getOwnPropertyDescriptor(holder, name)?.get === recorder.get;
      if (isOurs) Object.defineProperty(holder, name, original);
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
