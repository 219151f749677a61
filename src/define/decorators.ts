import { usageError } from '../base/errors.js';
import type { Class, ClassOptions, Fields } from '../classes/class-options.js';
import { type Mark, addMark } from '../classes/declarations.js';
import { hideFromConsole } from './console.js';
import { defineClass } from './define-class.js';

// Without this symbol, tsc gives standard decorators no metadata object, and a member's mark has nowhere to go.
// The value is the one that esbuild, SWC and Babel fall back to.
if (!Symbol.metadata) Reflect.set(Symbol, 'metadata', Symbol.for('Symbol.metadata'));

type MemberContext =
  | ClassFieldDecoratorContext
  | ClassAccessorDecoratorContext
  | ClassGetterDecoratorContext
  | ClassSetterDecoratorContext;

/** Works as a standard decorator and under `experimentalDecorators`. */
export interface MemberDecorator {
  (value: unknown, context: MemberContext): void;
  (prototype: object, name: string | symbol, descriptor?: PropertyDescriptor): void;
}

/**
 * Gives a class the name that records store it under. The name is never taken from the code,
 * so minifying and renaming do no harm.
 */
export function serializable<T = Fields>(
  name: string,
  options: ClassOptions<T> = {},
): (type: Class, context?: ClassDecoratorContext) => void {
  if (typeof name !== 'string')
    throw usageError("@serializable needs a name, as in @serializable('Session').");
  if (Object(options) !== options || 'name' in options)
    throw usageError('@serializable takes a name, then an object of options.');
  return (type) => void defineClass(type, { ...(options as ClassOptions<object>), name });
}

/** Encrypts this field, and everything that it reaches. */
export const encrypted: MemberDecorator = memberDecorator('encrypted');

/** Never writes this field. */
export const transient: MemberDecorator = memberDecorator('transient');

/** Writes this #private field or accessor in the clear. Public fields need no mark. */
export const field: MemberDecorator = memberDecorator('field');

function memberDecorator(kind: Mark['kind']): MemberDecorator {
  return (
    target: unknown,
    context: MemberContext | string | symbol,
    descriptor?: PropertyDescriptor,
  ): void => {
    const standard = typeof context === 'object' ? context : undefined;
    const name = standard ? standard.name : (context as string | symbol);
    const isInstanceField = standard
      ? !standard.static && ['field', 'accessor', 'getter', 'setter'].includes(standard.kind)
      : typeof target === 'object' && typeof descriptor?.value !== 'function';
    if (
      !isInstanceField ||
      !(typeof name === 'string' || (typeof name === 'symbol' && kind === 'transient'))
    ) {
      throw usageError(
        `@${kind} goes, without parentheses, on an instance field or accessor that a string names.`,
      );
    }
    if (!standard) {
      addMark((target as object).constructor, { kind, name });
      return hideFromConsole(target as object);
    }
    if (!standard.metadata) {
      throw usageError(
        `This compiler gives @${kind} no decorator metadata. Use TypeScript 5.2 or later, or defineClass.`,
      );
    }
    addMark(standard.metadata, { kind, name, access: standard.private ? standard.access : undefined });
    // A member decorator never sees its class, which may lack @serializable.
    if (kind === 'encrypted') {
      standard.addInitializer(function (this: unknown) {
        hideFromConsole(Object.getPrototypeOf(this));
      });
    }
  };
}
