// Turns the declarations of a class and its bases into one plan, made once for each class.
import { quote, usageError } from '../base/errors.js';
import { type Accessor, inheritedAccessor, privateAccessor } from './accessors.js';
import type { Class, ClassOptions } from './class-options.js';
import type { Definition, History, Mark } from './declarations.js';
import { type Level, definitionOf, isDeclared, isPlatformClass, lineageOf } from './lineage.js';

export interface ClassPlan {
  readonly type: Class;
  readonly lineage: readonly Level[];
  readonly name: string;
  readonly version: number;
  /** The class's own options. Names, versions and the hooks that make an instance are not inherited. */
  readonly options: ClassOptions;
  readonly histories: WeakMap<object, History>;
  readonly value: Definition['value'];
  encryptAll: boolean;
  /** True: encrypted. False: listed in `clear`. */
  readonly encryption: Map<string, boolean>;
  readonly transient: Set<string | symbol>;
  /** Every field name that a declaration spells out. Any other name may have been chosen by data. */
  readonly declared: Set<string>;
  /** The names that are marked encrypted or transient, one by one. */
  readonly guarded: (string | symbol)[];
  /** The names that `encrypted` lists and `fields` does not. Unlike a decorator, such a name may be misspelt. */
  readonly unconfirmed: Set<string>;
  /** The names that have `@field`. */
  readonly fieldMarks: Set<string>;
  /** Each accessor that a declaration names. */
  readonly accessors: Map<string | symbol, Accessor>;
  /** Those of them that are written as fields. */
  readonly storedAccessors: Map<string, Accessor>;
  /** Undefined when no `fields` option says which fields exist. */
  known: Set<string> | undefined;
  unknownFields: 'keep' | 'drop' | 'reject';
  readonly views: Map<string, ReadonlySet<string>>;
  readonly afterRead: NonNullable<ClassOptions['afterRead']>[];
  /** A built-in base, such as Map, whose state own properties do not hold. */
  builtInBase: string | undefined;
  /** The field names in the last authenticated record that was read. Only a speed-up. */
  recentNames: readonly string[];
  /** The results of the `perPlan` functions. */
  readonly workedOut: unknown[];
}

/** Prototypes that a serializer has planned with. A mark added to one now would go unseen. */
export const plannedPrototypes = new WeakSet<object>();

export function isEncrypted(plan: ClassPlan, field: string): boolean {
  return plan.encryption.get(field) ?? plan.encryptAll;
}

let perPlanCount = 0;

/** A function of a plan that is worked out at its first use. */
export function perPlan<T>(workOut: (plan: ClassPlan) => T): (plan: ClassPlan) => T {
  const slot = perPlanCount++;
  return (plan) => (plan.workedOut[slot] ??= workOut(plan)) as T;
}

/** The plan for objects with this prototype, if their class or a base has a name or marks. */
export function declaredPlan(prototype: object | null): ClassPlan | undefined {
  const lineage = lineageOf(prototype);
  const type = lineage.findLast((level) => level.constructors.length > 0)?.constructors[0];
  return type && lineage.some(isDeclared) ? makePlan(type, lineage) : undefined;
}

export function makePlan(type: Class, lineage = lineageOf(type.prototype, type)): ClassPlan {
  const { name = type.name, options = {}, histories = new WeakMap(), value } = definitionOf(type) ?? {};
  const plan: ClassPlan = {
    type,
    lineage,
    name,
    version: options.version ?? 1,
    options,
    histories,
    value,
    encryptAll: false,
    encryption: new Map(),
    transient: new Set(),
    declared: new Set(),
    guarded: [],
    unconfirmed: new Set(),
    fieldMarks: new Set(),
    accessors: new Map(),
    storedAccessors: new Map(),
    known: undefined,
    unknownFields: 'keep',
    views: new Map(),
    afterRead: [],
    builtInBase: undefined,
    recentNames: [],
    workedOut: [],
  };
  for (const level of lineage) applyLevel(plan, level);
  for (const field of plan.known ?? []) plan.unconfirmed.delete(field);
  for (const field of new Set([...plan.declared, ...plan.transient])) {
    const accessor = plan.accessors.get(field) ?? inheritedAccessor(field, lineage);
    if (accessor) plan.accessors.set(field, accessor);
    if (plan.transient.has(field) || plan.encryption.get(field as string)) plan.guarded.push(field);
    if (typeof field !== 'string' || !plan.declared.has(field)) continue;
    plan.known?.add(field);
    const isReadable = accessor?.get !== undefined || field.startsWith('#');
    if (accessor && isReadable && !plan.transient.has(field)) plan.storedAccessors.set(field, accessor);
  }
  for (const field of [...plan.transient, ...[...plan.views.values()].flatMap((view) => [...view])]) {
    if (typeof field === 'string') plan.declared.add(field);
  }
  return plan;
}

function applyLevel(plan: ClassPlan, level: Level): void {
  const builtIn = level.constructors.find((each) => each.name !== 'Object' && isPlatformClass(each));
  if (builtIn) plan.builtInBase = builtIn.name;
  for (const mixin of level.borrowed) applyMixin(plan, mixin);
  const marks = withUniquePrivateNames(level.marks, plan.declared);
  for (const { options } of level.definitions.length > 0 ? level.definitions : [NO_DEFINITION]) {
    applyMarks(plan, marks, options);
    applyOptions(plan, options);
  }
  for (const field of plan.encryption.keys()) plan.declared.add(field);
  for (const { name, access } of marks) {
    if (typeof name !== 'string') continue;
    plan.declared.add(name);
    const onMember = marks.filter((mark) => mark.name === name);
    if (access) plan.accessors.set(name, privateAccessor(onMember));
  }
}

function applyMixin(plan: ClassPlan, { marks, definitions }: Level['borrowed'][number]): void {
  // A mixin's #private members are never on another class's instance.
  const onPublicMembers = marks.filter((mark) => !mark.access);
  for (const { options } of definitions.length > 0 ? definitions : [NO_DEFINITION]) {
    // Its `clear` holds against its own 'all', but never lifts another class's mark.
    const clear = options.clear?.filter((field) => !isEncrypted(plan, field));
    applyMarks(plan, onPublicMembers, { ...options, clear });
  }
}

const NO_DEFINITION: { options: ClassOptions } = { options: {} };

/** A base class and a subclass may each have a `#secret`. The later one is stored as `#secret'`. */
function withUniquePrivateNames(marks: readonly Mark[], taken: ReadonlySet<string>): Mark[] {
  return marks.map((mark) => {
    let { name } = mark;
    if (typeof name !== 'string' || !name.startsWith('#') || !mark.access) return mark;
    while (taken.has(name)) name += "'";
    return { ...mark, name };
  });
}

function applyMarks(plan: ClassPlan, marks: readonly Mark[], options: ClassOptions): void {
  const marked = (kind: Mark['kind']): Mark['name'][] =>
    marks.filter((mark) => mark.kind === kind).map((mark) => mark.name);
  const encrypted = marked('encrypted') as string[];
  const transient = [...marked('transient'), ...(options.transient ?? [])];
  if (options.encrypted === 'all') {
    plan.encryptAll = true;
    for (const field of plan.encryption.keys()) plan.encryption.set(field, true);
  } else {
    encrypted.push(...(options.encrypted ?? []));
    for (const field of options.encrypted ?? []) plan.unconfirmed.add(field);
  }
  for (const field of marked('field')) plan.fieldMarks.add(field as string);
  for (const field of encrypted) {
    if (options.clear?.includes(field) || transient.includes(field)) {
      throw usageError(
        `Class ${quote(plan.name)} marks ${quote(field)} as encrypted and as clear or transient. Choose one.`,
      );
    }
    plan.encryption.set(field, true);
    plan.transient.delete(field);
  }
  for (const field of options.clear ?? []) plan.encryption.set(field, false);
  for (const field of transient) plan.transient.add(field);
}

function applyOptions(plan: ClassPlan, options: ClassOptions): void {
  if (options.fields) plan.known = new Set([...(plan.known ?? []), ...options.fields]);
  for (const field of options.fields ?? []) plan.declared.add(field);
  plan.unknownFields = options.unknownFields ?? plan.unknownFields;
  for (const [view, fields] of Object.entries(options.views ?? {})) plan.views.set(view, new Set(fields));
  if (options.afterRead) plan.afterRead.push(options.afterRead);
}

/** Refuses a definition under which instances could be written but not read back. */
export function checkPlan(plan: ClassPlan): void {
  const { create, toFields, fromFields } = plan.options;
  const refuse = (problem: string): never => {
    throw usageError(`Class ${quote(plan.name)} ${problem}.`);
  };
  for (const { options: base } of plan.lineage.flatMap((level) => level.definitions)) {
    if (base.toFields && !toFields) refuse('extends a class with toFields, so it needs its own toFields');
    if ((base.create || base.fromFields) && !create && !fromFields) {
      refuse('extends a class with create or fromFields, so it needs one of its own');
    }
  }
  if (plan.unknownFields !== 'keep' && !plan.known)
    refuse('sets unknownFields, so it needs the fields option');
  if (toFields) return;
  for (const [field, accessor] of plan.storedAccessors) {
    if (!accessor.set && !fromFields)
      refuse(`has no setter for ${quote(field)}. Add one, or give fromFields`);
  }
  for (const field of plan.encryption.keys()) {
    if (field.startsWith('#') && !plan.accessors.has(field) && !plan.transient.has(field)) {
      refuse(`names ${quote(field)}, which only a decorator can reach. Decorate it, or give toFields`);
    }
  }
}
