import { quote, usageError } from '../base/errors.js';
import { type Class, type ClassOptions, checkedClassOptions } from '../classes/class-options.js';
import { type Definition, definitionOn, setDefinition } from '../classes/declarations.js';
import { noteMembers } from '../classes/mixins.js';
import { plannedPrototypes } from '../classes/plan.js';
import { hideFromConsole } from './console.js';

/**
 * Gives a class its stored name and its marks, without decorators. Returns the class.
 *
 * @example defineClass(Session, { name: 'Session', encrypted: ['accessToken'], transient: ['db'] });
 */
export function defineClass<C extends Class>(
  type: C,
  definition: ClassOptions<C['prototype']> & { name: string },
): C {
  if (typeof type !== 'function' || !type.prototype)
    throw usageError('defineClass takes a class, then { name, ...options }.');
  const { name, ...given } = definition ?? {};
  register(type, name, given as ClassOptions<never>);
  return type;
}

/** Checks a definition and puts it on the class. */
export function register(
  type: Class,
  name: string,
  given: ClassOptions<never>,
  value?: Definition['value'],
): void {
  const options = checkedClassOptions(name, given);
  const earlier = definitionOn(type);
  // A hot reload defines a third-party class again, with the same marks. Other marks would be lost on someone.
  const sameMarks = describeMarks(options) === describeMarks(earlier?.options ?? {});
  if (earlier && (earlier.name !== name || !sameMarks)) {
    throw usageError(
      `Class ${quote(earlier.name)} is already defined, with another name or other marks. Define it once.`,
    );
  }
  if (!sameMarks && plannedPrototypes.has(type.prototype)) {
    throw usageError(
      `Class ${quote(name)} is marked after a serializer began to use a subclass. Define it first.`,
    );
  }
  setDefinition(type, { name, options, histories: earlier?.histories ?? new WeakMap(), value });
  noteMembers(type.prototype, type);
  // A value with no mark has nothing to hide, and keeps its own inspector.
  if (!value || options.encrypted) hideFromConsole(type.prototype);
}

function describeMarks({ encrypted = [], clear = [], transient = [] }: ClassOptions): string {
  return JSON.stringify([encrypted, clear, transient]);
}
