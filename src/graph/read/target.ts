import { SealpackError, usageError } from '../../base/errors.js';
import { TWO_COPIES } from '../../classes/allowlist.js';
import { type ClassPlan, declaredPlan } from '../../classes/plan.js';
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
    if (!fits) throw intoMismatch(plan !== undefined && declaredPlan(prototype)?.name === plan.name);
    if (plan?.options.fromFields) throw usageError('into cannot fill a class that fromFields makes.');

    const properties = Reflect.ownKeys(object).map(
      (key) => [key, Object.getOwnPropertyDescriptor(object, key)!] as const,
    );
    const accessors = [...(plan?.storedAccessors.values() ?? [])].map(
      (accessor) => [accessor, accessor.get?.(object)] as const,
    );
    const history = plan?.histories.get(object);
    function putBack(): void {
      for (const key of Reflect.ownKeys(object)) Reflect.deleteProperty(object, key);
      for (const [key, descriptor] of properties) Reflect.defineProperty(object, key, descriptor);
    }
    this.#undo = (): void => {
      // First, so that a setter runs only for state that lies elsewhere.
      putBack();
      for (const [accessor, value] of accessors) {
        try {
          if (!Object.is(accessor.get?.(object), value)) accessor.set?.(object, value);
        } catch {
          // The other fields must still be put back.
        }
      }
      putBack();
      if (history) plan?.histories.set(object, history);
      else plan?.histories.delete(object);
    };
    return object;
  }

  rollBack(): void {
    this.#undo?.();
  }
}

export function intoMismatch(isNamesake = false): SealpackError {
  const problem = "The record's root is not of the same class as into";
  return new SealpackError('ERR_TYPE_MISMATCH', isNamesake ? `${problem}. ${TWO_COPIES}.` : `${problem}.`);
}
