// Turns the declarations of a class and its bases into one plan, made once for each class.
import { quote, usageError } from '../base/errors.js';
import { type Accessor, inheritedAccessor, markedAccessor } from './accessors.js';
import type { Class, ClassOptions } from './class-options.js';
import { type History, type Mark, definitionOf, marksOf } from './declarations.js';
import { isPlatformClass, lineageOf } from './lineage.js';

export interface ClassPlan {
  readonly type: Class;
  readonly name: string;
  readonly version: number;
  /** The class's own options. Names, versions and the hooks that make an instance are not inherited. */
  readonly options: ClassOptions;
  readonly histories: WeakMap<object, History>;
  encryptAll: boolean;
  /** True: encrypted. False: listed in `clear`. */
  readonly encryption: Map<string, boolean>;
  readonly transient: Set<string | symbol>;
  readonly accessors: Map<string, Accessor>;
  /** Undefined when no `fields` option says which fields exist. */
  known: Set<string> | undefined;
  unknownFields: 'keep' | 'drop' | 'reject';
  readonly views: Map<string, ReadonlySet<string>>;
  readonly afterRead: NonNullable<ClassOptions['afterRead']>[];
  /** A built-in base, such as Map, whose state own properties do not hold. */
  builtInBase: string | undefined;
  /** Found out on the first read, since it takes running a getter. */
  hasPrivateState: boolean | undefined;
  /** The field names in the last authenticated record that was read. Only a speed-up. */
  recentNames: readonly string[];
}

/** Classes that a serializer has planned with. A mark added to one now would go unseen. */
export const plannedClasses = new WeakSet<Class>();

export function isEncrypted(plan: ClassPlan, field: string): boolean {
  return plan.encryption.get(field) ?? plan.encryptAll;
}

export function makePlan(type: Class): ClassPlan {
  const { name = type.name, options = {}, histories = new WeakMap() } = definitionOf(type) ?? {};
  const plan: ClassPlan = {
    type,
    name,
    version: options.version ?? 1,
    options,
    histories,
    encryptAll: false,
    encryption: new Map(),
    transient: new Set(),
    accessors: new Map(),
    known: undefined,
    unknownFields: 'keep',
    views: new Map(),
    afterRead: [],
    builtInBase: undefined,
    hasPrivateState: undefined,
    recentNames: [],
  };
  const named = new Set<string>();
  for (const level of lineageOf(type)) {
    if (level.name !== 'Object' && isPlatformClass(level)) plan.builtInBase = level.name;
    const levelOptions = definitionOf(level)?.options ?? {};
    const marks = withUniquePrivateNames(marksOf(level), named);
    applyMarks(plan, marks, levelOptions);
    applyOptions(plan, levelOptions);
    for (const mark of marks) if (typeof mark.name === 'string') named.add(mark.name);
    for (const field of [...plan.encryption.keys(), ...(levelOptions.fields ?? [])]) named.add(field);
  }
  for (const field of named) {
    plan.known?.add(field);
    const accessor = plan.accessors.get(field) ?? inheritedAccessor(type.prototype, field);
    if (accessor && !plan.transient.has(field)) plan.accessors.set(field, accessor);
    else plan.accessors.delete(field);
  }
  return plan;
}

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
  }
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
  for (const { name, access } of marks) {
    if (access && typeof name === 'string')
      plan.accessors.set(name, markedAccessor(marks.filter((mark) => mark.name === name)));
  }
}

function applyOptions(plan: ClassPlan, options: ClassOptions): void {
  if (options.fields) plan.known ??= new Set();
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
  for (const level of lineageOf(plan.type)) {
    const base = definitionOf(level)?.options;
    if (base?.toFields && !toFields) refuse('extends a class with toFields, so it needs its own toFields');
    if ((base?.create || base?.fromFields) && !create && !fromFields) {
      refuse('extends a class with create or fromFields, so it needs one of its own');
    }
  }
  if (plan.unknownFields !== 'keep' && !plan.known)
    refuse('sets unknownFields, so it needs the fields option');
  if (toFields) return;
  for (const [field, accessor] of plan.accessors) {
    if (!accessor.set && !fromFields)
      refuse(`has no setter for ${quote(field)}. Add one, or give fromFields`);
  }
  for (const field of plan.encryption.keys()) {
    if (field.startsWith('#') && !plan.accessors.has(field) && !plan.transient.has(field)) {
      refuse(`names ${quote(field)}, which only a decorator can reach. Decorate it, or give toFields`);
    }
  }
}
