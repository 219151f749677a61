// What a write says about an undeclared class: an error under `strict`, and otherwise the same text as a warning.
import { SealpackError, quote } from '../../base/errors.js';
import { type WarningCode, warnOnce } from '../../base/reporting.js';
import { fails } from '../../classes/accessors.js';
import type { ClassPlan } from '../../classes/plan.js';
import { isObject } from '../properties.js';
import type { Doubt } from '../secrecy/subject.js';

/** An instance of an undeclared class, with its number in the walk. */
export interface Undeclared {
  plan: ClassPlan;
  instance: object;
  number: number;
  names: readonly string[];
  items: readonly unknown[];
  doubt: Doubt;
}

const CODES: Record<Doubt['cause'], WarningCode> = {
  accessor: 'SEALPACK_ACCESSOR_MARK',
  misspelt: 'SEALPACK_MISSPELT_MARK',
  toFields: 'SEALPACK_UNDECLARED_FIELDS',
};

/** The classes that have had their warning. */
export const warnedClasses = new WeakSet<object>();

/** `isSecret`: the instance lies in encrypted data, where a field name that no class spells may be a secret too. */
export function reportUndeclared(undeclared: Undeclared, isSecret: boolean, strict: boolean): void {
  const { plan, doubt } = undeclared;
  const mayShow = (name: string | symbol): boolean => !isSecret || plan.declared.has(name as string);
  const advice = isSecret
    ? 'Add to clear each field that must be readable without the key'
    : 'First take out of clear each field that may hold a secret, or a copy of one';
  const message =
    `Class ${quote(plan.name)} ${problemOf(undeclared, mayShow)} each field, with these options: ` +
    `${optionsFor(undeclared, mayShow)}. ${advice}.`;
  if (strict) throw new SealpackError('ERR_UNSERIALIZABLE', message, { path: plan.name });
  warnedClasses.add(plan.type);
  warnOnce(CODES[doubt.cause], message);
}

function problemOf({ plan, doubt }: Undeclared, mayShow: (name: string | symbol) => boolean): string {
  const { cause, name, fields } = doubt;
  const quoted = quote(String(name));
  if (cause === 'misspelt') {
    const meant = fields.find((field) => mayShow(field) && resembles(field, name));
    const guess = meant === undefined ? '' : ` (is ${quote(meant)} meant?)`;
    const list = plan.transient.has(name) ? 'transient' : 'encrypted';
    const optional = plan.unconfirmed.has(name as string) ? ', or list it in fields if it is optional' : '';
    return `lists ${quoted} in ${list}, and has no such field${guess}. Correct the name${optional}. Or declare`;
  }
  const code =
    cause === 'toFields' ? 'toFields' : `a getter or setter${mayShow(name) ? ` for ${quoted}` : ''}`;
  return `has ${code}, and sealpack does not follow a value through such code. Declare`;
}

function optionsFor(
  { plan, instance, names, items, doubt }: Undeclared,
  mayShow: (name: string) => boolean,
): string {
  const backing = propertiesReadByMarkedGetters(plan, instance);
  // toFields may have renamed a marked field, or turned a marked instance into plain data.
  const renames = [...plan.encryption].some(
    ([name, marked]) => marked && !names.includes(name) && name in instance,
  );
  const mayBeCopy = (name: string): boolean => renames || isObject(items[names.indexOf(name)]);
  const looksPublic = (name: string): boolean =>
    mayShow(name) &&
    !backing.has(name) &&
    !doubt.traced?.includes(name) &&
    !plan.storedAccessors.get(name)?.isHandWritten &&
    !(plan.options.toFields && mayBeCopy(name)) &&
    !plan.guarded.some((mark) => resembles(name, mark)) &&
    (!name.startsWith('_') || name === '_id');
  const undeclared = new Set(doubt.fields);
  const isClear = (name: string): boolean =>
    plan.encryption.has(name)
      ? !plan.encryption.get(name)
      : plan.fieldMarks.has(name) || (undeclared.has(name) && looksPublic(name));
  const clear = [...new Set([...names, ...plan.declared])].filter(isClear);

  // 'all' takes the place of the list of names, and that list is what makes an accessor a stored field.
  const accessors = plan.options.toFields ? [] : [...plan.storedAccessors.keys()];
  const unlisted = accessors.filter((name) => plan.unconfirmed.has(name));
  const fields = [...new Set([...(plan.known ?? []), ...unlisted])];
  return `encrypted: 'all', clear: ${listOf(clear)}${fields.length > 0 ? `, fields: ${listOf(fields)}` : ''}`;
}

// The next two only keep likely secrets out of the advice. They decide nothing about a record.

function resembles(field: string, mark: string | symbol): boolean {
  const [a, b] = [field, String(mark)].map((name) => name.replace(/[#_$]/g, '').toLowerCase()) as [
    string,
    string,
  ];
  const [short, long] = a.length < b.length ? [a, b] : [b, a];
  if (short.length < 3) return a === b;
  return long.includes(short) || (long.length - short.length < 2 && long.startsWith(short.slice(0, 3)));
}

function propertiesReadByMarkedGetters(plan: ClassPlan, instance: object): Set<string | symbol> {
  const read = new Set<string | symbol>();
  const recorder = new Proxy(instance, {
    get: (target, name, receiver): unknown => (read.add(name), Reflect.get(target, name, receiver)),
  });
  for (const [name, { get }] of plan.storedAccessors)
    if (plan.encryption.get(name)) fails(() => get?.(recorder));
  return read;
}

function listOf(names: readonly string[]): string {
  return `[${names.map((name) => (/^[#\w$ .-]{1,64}$/.test(name) ? `'${name}'` : quote(name))).join(', ')}]`;
}
