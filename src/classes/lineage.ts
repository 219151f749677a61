import type { Class } from './class-options.js';

/** The class whose prototype this is. An inherited `constructor` does not count. */
export function classOf(prototype: object): Class | undefined {
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof type === 'function' && type.prototype === prototype ? type : undefined;
}

/** The class and its bases, the oldest first. */
export function lineageOf(type: Class): Class[] {
  const lineage = [type];
  let child = type;
  for (
    let prototype = Object.getPrototypeOf(type.prototype);
    prototype;
    prototype = Object.getPrototypeOf(prototype)
  ) {
    // A base may have overwritten its `constructor`; `extends` leaves a second link to it.
    const base = [classOf(prototype), Object.getPrototypeOf(child)].find(
      (found) => found?.prototype === prototype,
    );
    if (base) lineage.unshift((child = base));
  }
  return lineage;
}

/** True for a class of the language or the runtime, from any realm. */
export function isPlatformClass(type: Class): boolean {
  if (/^function [\w$]+\(\) \{\s*\[native code\]\s*\}$/.test(Function.prototype.toString.call(type)))
    return true;
  // Node writes URL, Headers and others in JavaScript.
  const global = Object.getOwnPropertyDescriptor(globalThis, type.name);
  return global?.enumerable === false && Reflect.get(globalThis, type.name) === type;
}
