import { quote, usageError } from '../base/errors.js';
import { checkFunction, checkOptionNames } from '../base/option-checks.js';

/** Any class, also one that is abstract or has a private constructor. */
export interface Class<T = object> extends Function {
  prototype: T;
}

/** An instance's stored fields, by name. Their types are whatever an earlier version of the class wrote. */
// oxlint-disable-next-line typescript/no-explicit-any
export type Fields = Record<string, any>;

/** The serializer's `services` option. Annotate a hook's parameter to give it a type. */
// oxlint-disable-next-line typescript/no-explicit-any
export type Services = any;

/** The name of a field. Editors suggest the public ones, and any string is accepted, such as a private field's name. */
export type FieldName<T> = (keyof Uninferred<T> & string) | (string & {});

/** Keeps a list of names from deciding what `T` is. It stands in for `NoInfer`, which needs TypeScript 5.4. */
type Uninferred<T> = [T][T extends unknown ? 0 : never];

/** How instances of a class are written and read. Hooks are synchronous. */
export interface ClassOptions<T = Fields> {
  /** The fields to encrypt, or `'all'`. */
  encrypted?: readonly FieldName<T>[] | 'all';
  /** The fields that are declared as clear. This is the only way to stop encrypting an inherited or stored field. */
  clear?: readonly FieldName<T>[];
  /** Fields that are never written. */
  transient?: readonly (FieldName<T> | symbol)[];
  /** Default 1. A record with a newer version is refused. */
  version?: number;
  /** Turns the fields of an older version into today's. */
  migrate?(fields: Fields, fromVersion: number): Fields;
  /** Former names of the class. */
  aliases?: readonly string[];
  /** The known fields, optional ones included. Marked fields count as known. An accessor listed here is stored. */
  fields?: readonly FieldName<T>[];
  /** What to do with a stored field that is not among `fields`. Default `'keep'`. */
  unknownFields?: 'keep' | 'drop' | 'reject';
  /** Named subsets of the fields, for `serialize(value, { view })`. */
  views?: Readonly<Record<string, readonly string[]>>;
  /** Makes the blank instance that the fields are put on: for defaults and #private state. */
  create?(services: Services): T;
  /** The fields to write, in place of the instance's own. */
  toFields?(instance: T): Fields;
  /** Makes or finds the instance from its fields. */
  fromFields?(fields: Fields, services: Services): T;
  /** Runs once the whole graph is built. Restore transient fields here, or throw to refuse the record. */
  afterRead?(instance: T, services: Services): void;
}

const HOOKS = ['migrate', 'create', 'toFields', 'fromFields', 'afterRead'] as const;
const OPTIONS = [
  'encrypted',
  'clear',
  'transient',
  'version',
  'aliases',
  'fields',
  'unknownFields',
  'views',
  ...HOOKS,
];

function checkClassName(name: unknown): void {
  if (typeof name !== 'string' || !/^[^\p{Cc}\p{Cs}\uFEFF]{1,128}$/u.test(name)) {
    throw usageError(
      "A class needs a name of 1 to 128 printable characters, as in @serializable('Session').",
    );
  }
}

/** Returns a copy, so that a later change to the caller's lists cannot remove a mark. */
export function checkedClassOptions(name: string, given: ClassOptions<never>): ClassOptions {
  checkClassName(name);
  const owner = `Class ${quote(name)}`;
  checkOptionNames(given, OPTIONS, owner);
  const options = { ...given } as ClassOptions;

  function list<T>(names: readonly T[], option: string): T[] {
    const fits = (item: T): boolean =>
      typeof item === 'string' || (typeof item === 'symbol' && option === 'transient');
    if (!Array.isArray(names) || !names.every(fits))
      throw usageError(`${owner}: ${option} must be an array of names.`);
    return [...names];
  }
  for (const option of ['clear', 'aliases', 'fields'] as const) {
    if (options[option] !== undefined) options[option] = list(options[option], option);
  }
  if (options.transient !== undefined) options.transient = list(options.transient, 'transient');
  if (options.encrypted !== undefined && options.encrypted !== 'all')
    options.encrypted = list(options.encrypted, 'encrypted');
  if (options.views !== undefined) {
    const views = Object.entries(options.views ?? { '': null });
    options.views = Object.fromEntries(views.map(([view, names]) => [view, list(names, 'each view')]));
  }
  options.aliases?.forEach(checkClassName);
  for (const hook of HOOKS) checkFunction(options[hook], `${owner}: ${hook}`);

  const { version = 1, unknownFields = 'keep' } = options;
  if (!Number.isInteger(version) || version < 1 || version > 0xffffffff) {
    throw usageError(`${owner}: version must be a positive integer.`);
  }
  if (!['keep', 'drop', 'reject'].includes(unknownFields)) {
    throw usageError(`${owner}: unknownFields must be 'keep', 'drop' or 'reject'.`);
  }
  if (options.create && options.fromFields)
    throw usageError(`${owner}: give create or fromFields, not both.`);
  return options;
}
