// A class and its bases, found through their prototypes, with all that is declared about each.
import type { Class } from './class-options.js';
import { type Definition, type Mark, definitionOn, holdersOf, marksOn } from './declarations.js';
import { lendersOf } from './mixins.js';

/** One class of a lineage. */
export interface Level {
  prototype: object;
  /** Each function that has this prototype: the class, and whatever wraps it. */
  constructors: Class[];
  marks: Mark[];
  definitions: Definition[];
  /** What is declared about the mixins whose members it has. Only their marks count. */
  borrowed: Pick<Level, 'marks' | 'definitions'>[];
}

/** The class whose prototype this is. An inherited `constructor` does not count. */
export function classOf(prototype: object): Class | undefined {
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof type === 'function' && type.prototype === prototype ? type : undefined;
}

/** The class with this prototype and its bases, the oldest first. */
export function lineageOf(youngest: object | null, type?: Class): Level[] {
  const lineage = inheritedLevels(youngest, type);
  const taken = new Set(lineage.flatMap((level) => [...level.marks, ...level.definitions]));
  for (const level of lineage) {
    level.borrowed = lendersOf(level.prototype)
      .flatMap(declaredBy)
      .map(({ marks, definitions }) => ({
        marks: marks.filter((each) => !taken.has(each)),
        definitions: definitions.filter((each) => !taken.has(each)),
      }))
      .filter(({ marks, definitions }) => marks.length > 0 || definitions.length > 0);
  }
  return lineage;
}

/** `lender` is a prototype, or decorator metadata. */
function declaredBy(lender: object): Level['borrowed'] {
  return [...inheritedLevels(lender), { marks: marksOn(lender), definitions: [] }];
}

function inheritedLevels(youngest: object | null, type?: Class): Level[] {
  const lineage: Level[] = [];
  let links: unknown[] = [type];
  for (let prototype = youngest; prototype; prototype = Object.getPrototypeOf(prototype)) {
    const level = levelOf(prototype, links);
    lineage.unshift(level);
    // A base may have overwritten its `constructor`; `extends` leaves a second link to it.
    links = level.constructors.map((each) => Object.getPrototypeOf(each));
  }
  // A wrapper may have copied the statics of the class that it wraps.
  const seen = new Set<object>();
  const isNew = (declaration: object): boolean => !seen.has(declaration) && Boolean(seen.add(declaration));
  for (const level of lineage) {
    level.marks = level.marks.filter(isNew);
    level.definitions = level.definitions.filter(isNew);
  }
  return lineage;
}

function levelOf(prototype: object, links: readonly unknown[]): Level {
  const holders = holdersOf(prototype);
  const constructors = [...new Set([classOf(prototype), ...holders, ...links])].filter(
    (each): each is Class => typeof each === 'function' && each.prototype === prototype,
  );
  return {
    prototype,
    constructors,
    marks: [...constructors, ...holders].flatMap(marksOn),
    definitions: constructors.flatMap((each) => definitionOn(each) ?? []),
    borrowed: [],
  };
}

/** The definition of this class, or of the class that it wraps. A base's does not count. */
export function definitionOf(type: Class): Definition | undefined {
  return definitionOn(type) ?? (type.prototype && levelOf(type.prototype, []).definitions.at(-1));
}

export function isDeclared(level: Level): boolean {
  return level.marks.length > 0 || level.definitions.length > 0 || level.borrowed.length > 0;
}

/** True for a function of the engine. A bound function has no name in its text, and does not count. */
export function isNative(callable: object): boolean {
  return /^function [\w$]+\(\) \{\s*\[native code\]\s*\}$/.test(Function.prototype.toString.call(callable));
}

/** Where the language and the runtime keep their classes. */
const NAMESPACES = ['globalThis', 'Intl', 'WebAssembly', 'Temporal'];

/** True for a class of the language or the runtime, from any realm. */
export function isPlatformClass(type: Class): boolean {
  const { name, prototype } = type;
  const home = NAMESPACES.map((each) => Reflect.get(globalThis, each)).find((each) => each && name in each);
  // Node writes URL, Headers and others in JavaScript.
  if (home?.[name] === type && !Object.prototype.propertyIsEnumerable.call(home, name)) return true;
  // The engine is asked only about a class that may be another realm's, or one that a stand-in has displaced.
  const isOfThisRealm = Object.prototype.isPrototypeOf.call(Object.prototype, prototype);
  return (!isOfThisRealm || (home !== undefined && !definitionOn(type))) && isNative(type);
}
