import { SealpackError, usageError } from '../../base/errors.js';
import type { ClassPlan } from '../../classes/plan.js';
import { platformClassName } from '../built-ins.js';
import { isObject } from '../properties.js';

/**
 * The `into` object. The root is built in it, so that cycles and hooks see the real object,
 * and it is put back as it was if the read then fails.
 */
export class Target {
  readonly object: object;
  #undo: (() => void) | undefined;

  constructor(object: unknown) {
    if (!isObject(object) || !Object.isExtensible(object))
      throw usageError('into must be an object that is not frozen or sealed.');
    this.object = object;
  }

  /** Hands out the object for a root of this class, or for a plain root. */
  claim(plan: ClassPlan | undefined): object {
    const { object } = this;
    const prototype: object | null = Object.getPrototypeOf(object);
    const fits = plan
      ? prototype === plan.type.prototype
      : !prototype || platformClassName(prototype) === 'Object';
    if (!fits) throw intoMismatch();
    if (plan?.options.fromFields) throw usageError('into cannot fill a class that fromFields makes.');

    const properties = Reflect.ownKeys(object).map(
      (key) => [key, Object.getOwnPropertyDescriptor(object, key)!] as const,
    );
    const accessors = [...(plan?.accessors.values() ?? [])].map(
      (accessor) => [accessor, accessor.get(object)] as const,
    );
    const history = plan?.histories.get(object);
    this.#undo = (): void => {
      for (const [accessor, value] of accessors) {
        try {
          accessor.set?.(object, value);
        } catch {
          // The other fields must still be put back.
        }
      }
      for (const key of Reflect.ownKeys(object)) Reflect.deleteProperty(object, key);
      for (const [key, descriptor] of properties) Reflect.defineProperty(object, key, descriptor);
      if (history) plan?.histories.set(object, history);
      else plan?.histories.delete(object);
    };
    return object;
  }

  rollBack(): void {
    this.#undo?.();
  }
}

export function intoMismatch(): SealpackError {
  return new SealpackError('ERR_TYPE_MISMATCH', "The record's root is not of the same class as into.");
}
