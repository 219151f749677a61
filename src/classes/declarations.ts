// What decorators and defineClass say about a class. It is kept on the class under registered symbols,
// so that a second copy of this package finds it too: these shapes must stay compatible across releases.
import type { Class, ClassOptions } from './class-options.js';

/** One decorator on one member. */
export interface Mark {
  kind: 'encrypted' | 'transient' | 'field';
  name: string | symbol;
  /** For #private members, which nothing else can reach. */
  access?: { get?(instance: object): unknown; set?(instance: object, value: unknown): void };
}

/** What a read left behind for one instance, so that writing it again loses and exposes nothing. */
export interface History {
  /** The whole instance arrived inside the ciphertext. */
  enclosed: boolean;
  /** Fields that arrived encrypted although this class does not mark them. */
  encrypted?: ReadonlySet<string>;
  /** Unknown fields that `fromFields` had no place for. */
  kept?: ReadonlyMap<string, unknown>;
  /** Objects that arrived encrypted in fields that are gone. Clear fields may still share them. */
  dropped?: readonly object[];
}

export interface Definition {
  name: string;
  options: ClassOptions;
  histories: WeakMap<object, History>;
}

const MARKS = Symbol.for('sealpack.marks');
const DEFINITION = Symbol.for('sealpack.definition');
const FROZEN_CLASSES = Symbol.for('sealpack.frozenClasses');

function own<T>(holder: unknown, key: symbol): T | undefined {
  return Object(holder) === holder ? Object.getOwnPropertyDescriptor(holder, key)?.value : undefined;
}

/** `holder` is the class (experimental decorators) or its metadata object (standard ones). */
export function addMark(holder: object, mark: Mark): void {
  const marks = [...(own<Mark[]>(holder, MARKS) ?? []), mark];
  Object.defineProperty(holder, MARKS, { value: marks, configurable: true });
}

/** The marks of this class alone, not of its bases. */
export function marksOf(type: Class): Mark[] {
  // Toolchains disagree on which symbol is Symbol.metadata, so every symbol is tried.
  const metadata = Object.getOwnPropertySymbols(type).map((symbol) => own(type, symbol));
  const holders = new Set([type, ...metadata]);
  return [...holders].flatMap((holder) => own<Mark[]>(holder, MARKS) ?? []);
}

export function definitionOf(type: Class): Definition | undefined {
  return own<WeakMap<Class, Definition>>(globalThis, FROZEN_CLASSES)?.get(type) ?? own(type, DEFINITION);
}

export function setDefinition(type: Class, definition: Definition): void {
  if (Reflect.defineProperty(type, DEFINITION, { value: definition, configurable: true })) return;
  // A frozen class cannot carry its own definition.
  const frozen = own<WeakMap<Class, Definition>>(globalThis, FROZEN_CLASSES) ?? new WeakMap();
  Object.defineProperty(globalThis, FROZEN_CLASSES, { value: frozen });
  frozen.set(type, definition);
}
