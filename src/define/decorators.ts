import { usageError } from '../base/errors.js';
import type { Class, ClassOptions, Fields } from '../classes/class-options.js';
import { type Mark, addHolder, addMark, declarations } from '../classes/declarations.js';
import { lineageOf } from '../classes/lineage.js';
import { noteMembers, noteOrigin } from '../classes/mixins.js';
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
  return (type, context) => {
    refuseEarlyDialect(type, context, 'serializable');
    defineClass(type, { ...(options as ClassOptions<object>), name });
    if (context?.metadata) addHolder(type.prototype, context.metadata);
  };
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
    refuseEarlyDialect(target, context, kind);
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
    if (standard) return markStandardMember(kind, standard, target);
    const prototype = target as object;
    addMark(prototype.constructor, { kind, name });
    addHolder(prototype, prototype.constructor);
    noteMembers(prototype, prototype.constructor);
    hideFromConsole(prototype);
  };
}

/** The proposal of 2018 passes one object that describes the class or member. */
function refuseEarlyDialect(target: unknown, context: unknown, decorator: string): void {
  if (context !== undefined || typeof target !== 'object' || target === null || !('kind' in target)) return;
  throw usageError(
    `This compiler calls @${decorator} in the decorator dialect of 2018, as Turbopack and SWC do by default. ` +
      'Set "experimentalDecorators": true under compilerOptions in tsconfig.json or jsconfig.json; ' +
      'for SWC alone, set jsc.transform.legacyDecorator. Or use defineClass.',
  );
}

function markStandardMember(kind: Mark['kind'], context: MemberContext, code: unknown): void {
  const { name, metadata } = context;
  if (!metadata) {
    throw usageError(
      `This compiler gives @${kind} no decorator metadata. Use TypeScript 5.2 or later, ` +
        'set "experimentalDecorators": true in tsconfig.json, or use defineClass.',
    );
  }
  const mark: Mark = {
    kind,
    name,
    member: context.kind,
    access: context.private ? context.access : undefined,
  };
  addMark(metadata, mark);
  noteOrigin(code, metadata);
  if (kind === 'field') return;

  // A member decorator never sees its class, which may lack @serializable. The first instance shows it.
  const prototypes = new WeakSet<object>();
  context.addInitializer(function (this: unknown) {
    const prototype: object = Object.getPrototypeOf(this);
    if (prototypes.has(prototype)) return;
    prototypes.add(prototype);
    hideFromConsole(prototype);
    noteMembers(prototype, prototype.constructor);
    // A wrapper may have cut every link from the prototype to the class that has the metadata.
    if (lineageOf(prototype).some((level) => level.marks.includes(mark))) return;
    addHolder(prototype, metadata);
    declarations.revision++;
  });
}
