// What decorators and defineClass say about a class. It is kept on the class under registered symbols,
// so that a second copy of this package finds it too: these shapes must stay compatible across releases.
import type { Class, ClassOptions } from './class-options.js';

/** One decorator on one member. */
export interface Mark {
  kind: 'encrypted' | 'transient' | 'field';
  name: string | symbol;
  /** For #private members, which nothing else can reach. */
  access?: { get?(instance: object): unknown; set?(instance: object, value: unknown): void };
  /** What a standard decorator stood on. */
  member?: 'field' | 'accessor' | 'getter' | 'setter';
}

/** What a read left behind for one instance, so that writing it again loses and exposes nothing. */
export interface History {
  /** The whole instance arrived inside the ciphertext. */
  enclosed: boolean;
  /** It was written before any read gave it, so `fromFields` finds it and does not make it. */
  preexisting?: boolean;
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
  /** Set by `defineValue`: instances are data, as a Date is. `subclasses` admits its undefined subclasses. */
  value?: { subclasses: boolean } | undefined;
}

const MARKS = Symbol.for('sealpack.marks');
const DEFINITION = Symbol.for('sealpack.definition');

function own<T>(holder: unknown, key: symbol): T | undefined {
  return Object(holder) === holder ? Object.getOwnPropertyDescriptor(holder, key)?.value : undefined;
}

/** A table that all copies of this package share. It is weak, and holds no names. */
export function sharedTable<T>(name: string): WeakMap<object, T> {
  const key = Symbol.for(name);
  if (!Object.hasOwn(globalThis, key)) Object.defineProperty(globalThis, key, { value: new WeakMap() });
  return Reflect.get(globalThis, key);
}

/** A frozen class cannot carry its definition. */
const frozenClasses = (): WeakMap<object, Definition> => sharedTable('sealpack.frozenClasses');
/** Not on the prototypes themselves: MobX and mixins copy whatever they find there. */
const holderLists = (): WeakMap<object, readonly object[]> => sharedTable('sealpack.holders');

/** `holder` is the class (experimental decorators) or its metadata object (standard ones). */
export function addMark(holder: object, mark: Mark): void {
  const marks = [...(own<Mark[]>(holder, MARKS) ?? []), mark];
  Object.defineProperty(holder, MARKS, { value: marks, configurable: true });
}

/** The marks on a class or a metadata object, without those of its bases. */
export function marksOn(holder: object): Mark[] {
  // Toolchains disagree on which symbol is Symbol.metadata, so every symbol is tried.
  const metadata = Object.getOwnPropertySymbols(holder).map((symbol) => own(holder, symbol));
  return [holder, ...metadata].flatMap((each) => own<Mark[]>(each, MARKS) ?? []);
}

/** The definition on this very function. `definitionOf` also looks behind a wrapper. */
export function definitionOn(type: Class): Definition | undefined {
  return frozenClasses().get(type) ?? own(type, DEFINITION);
}

export function setDefinition(type: Class, definition: Definition): void {
  if (!Reflect.defineProperty(type, DEFINITION, { value: definition, configurable: true }))
    frozenClasses().set(type, definition);
  addHolder(type.prototype, type);
}

/**
 * Notes for a prototype where declarations about it are kept. A decorator or a Proxy may put another function in
 * front of a class, and all that the two are sure to share is the prototype.
 */
export function addHolder(prototype: object, holder: object): void {
  const holders = holdersOf(prototype);
  if (!holders.includes(holder)) holderLists().set(prototype, [...holders, holder]);
}

export function holdersOf(prototype: object): readonly object[] {
  return holderLists().get(prototype) ?? [];
}

/** Goes up when marks come to light that plans made earlier could not see. */
export const declarations = { revision: 0 };
