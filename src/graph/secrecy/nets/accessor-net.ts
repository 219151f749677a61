// The safety net under a mark on a hand-written getter or setter. Such a mark does not say where the secret is
// kept, so a class without `encrypted: 'all'` has each field encrypted that
//   - the accessor's code names, or the getter is seen to read;
//   - holds a copy of its value, or holds something under its name;
// and every field, if the accessor cannot be observed.
import { quote } from '../../../base/errors.js';
import { warnOnce } from '../../../base/reporting.js';
import { type Accessor, accessorFrom, inheritedAccessor } from '../../../classes/accessors.js';
import type { History } from '../../../classes/declarations.js';
import { lookAlike } from '../../../classes/marked-fields.js';
import { callsUnreadableCode, usageOf } from '../../../classes/member-source.js';
import { type ClassPlan, perPlan } from '../../../classes/plan.js';
import { isObject } from '../../properties.js';
import type { Digests } from './copies.js';
import { observeGetter } from './getter-reads.js';
import { warnOfMisspeltMark } from './name-nets.js';

interface Subject {
  plan: ClassPlan;
  instance: object;
  history: History | undefined;
  names: readonly string[];
  values: readonly unknown[];
}

interface Guarded {
  name: string | symbol;
  accessor: Accessor;
}

/** Undefined if no mark of this instance stands on a hand-written accessor. */
export function fieldsBehindAccessors(subject: Subject, digests: Digests): Set<string> | undefined {
  const guarded = guardedAccessors(subject);
  if (!guarded) return undefined;
  const { plan, names } = subject;
  // toFields says what is stored, so nothing is unknown about it.
  const choosesFields = plan.options.toFields !== undefined;
  if (!choosesFields) warnOfAccessorMark(plan);

  const caught = new Set<string>();
  for (const each of guarded) {
    const traced = trace(each, subject);
    if (!traced && !choosesFields) return new Set(names);
    for (const name of traced?.feeds ?? []) caught.add(name);
    const { setter } = each.accessor.handWritten!;
    const isCopy = digests.copyFinder(traced?.secrets ?? [], String(each.name), !setter.isComplete);
    names.forEach((name, slot) => {
      if (!caught.has(name) && !plan.encryption.has(name) && isCopy(subject.values[slot])) caught.add(name);
    });
  }
  return caught;
}

function warnOfAccessorMark(plan: ClassPlan): void {
  warnOnce(
    'SEALPACK_ACCESSOR_MARK',
    `Class ${quote(plan.name)} has a mark on a getter or setter, which does not say where the value is kept. ` +
      "The fields that seem to hold it are encrypted. To be sure, give the class encrypted: 'all', and list its public fields in clear.",
  );
}

function guardedAccessors({ plan, instance, history }: Subject): Guarded[] | undefined {
  let guarded: Guarded[] | undefined;
  const marks = history?.encrypted
    ? [...plan.guarded, ...[...history.encrypted].filter((name) => plan.accessors.has(name))]
    : plan.guarded;
  for (const name of marks) {
    const own = Object.getOwnPropertyDescriptor(instance, name);
    if (own && 'value' in own) continue;
    const accessors = [own && accessorFrom(own, plan.lineage), plan.accessors.get(name)];
    if (!own && !plan.accessors.has(name)) accessors.push(...strayAccessors(plan, instance, name));
    for (const accessor of accessors) if (accessor?.handWritten) (guarded ??= []).push({ name, accessor });
  }
  return guarded;
}

/** For a mark that matches no member: an accessor whose name it misspells, or a Proxy that answers for it. */
function strayAccessors(plan: ClassPlan, instance: object, mark: string | symbol): Accessor[] {
  if (typeof mark !== 'string') return [];
  if (!(mark in plan.type.prototype) && Reflect.get(instance, mark) !== undefined) {
    const unknown = usageOf('', plan.lineage);
    return [{ get: undefined, set: undefined, handWritten: { getter: unknown, setter: unknown } }];
  }
  const alike = misspeltAccessors(plan).filter((each) => each.mark === mark);
  for (const { name } of alike) warnOfMisspeltMark(plan, mark, name);
  return alike.map(({ accessor }) => accessor);
}

const misspeltAccessors = perPlan((plan) => {
  const members = plan.lineage.flatMap((level) => Object.getOwnPropertyNames(level.prototype));
  return plan.guarded.flatMap((mark) =>
    members.flatMap((name) => {
      if (typeof mark !== 'string' || plan.encryption.has(name) || !lookAlike(mark, name)) return [];
      const accessor = inheritedAccessor(name, plan.lineage);
      return accessor ? [{ mark, name, accessor }] : [];
    }),
  );
});

/** The fields that feed the accessor, and the values to seek copies of. Undefined if it cannot be observed. */
function trace(
  { name, accessor }: Guarded,
  { plan, instance, names, values }: Subject,
): { feeds: string[]; secrets: unknown[] } | undefined {
  const { getter, setter } = accessor.handWritten!;
  // A setter is never run to see what it does, so one that calls code which cannot be read is unknown.
  if (!accessor.get || callsUnreadableCode(setter.text)) return undefined;
  const isField = (each: string): boolean => Object.hasOwn(instance, each) || plan.accessors.has(each);
  const ownValue = (each: string): unknown => Object.getOwnPropertyDescriptor(instance, each)?.value;
  const read = new Set([...getter.names].filter(isField));
  const secrets = names.includes(name as string) ? [values[names.indexOf(name as string)]] : [];

  // An object or a function in a field may lead back to the instance, by a way that the text does not show.
  const leadsFurther = [...read]
    .map(ownValue)
    .some((value) => isObject(value) || typeof value === 'function');
  if (!getter.isComplete || leadsFurther || Object.hasOwn(instance, name)) {
    const observed = observeGetter(instance, accessor.get, getter.text);
    if (!observed) return undefined;
    for (const each of observed.reads) read.add(each);
    secrets.push(observed.value);
  } else if (secrets.length === 0 && !/\{[^]*\(/.test(getter.text)) {
    // A transient getter that calls something may open a connection, so only a plain one is run.
    secrets.push(accessor.get(instance));
  }
  secrets.push(...[...read].map(ownValue).filter((value) => !isObject(value)));

  const byCodeAlone = names.filter((each) => isUsedUnseen(each, String(name), accessor));
  // Code that can be neither read nor watched may use any #private field or auto-accessor.
  const unwatched = callsUnreadableCode(getter.text)
    ? names.filter((each) => isPrivateStorage(plan, each))
    : [];
  return { feeds: [...read, ...[...setter.names].filter(isField), ...byCodeAlone, ...unwatched], secrets };
}

function isPrivateStorage(plan: ClassPlan, field: string): boolean {
  const accessor = plan.storedAccessors.get(field);
  return accessor !== undefined && !accessor.handWritten;
}

/** For the uses that neither follow `this.` nor can be watched. */
function isUsedUnseen(field: string, accessorName: string, { handWritten }: Accessor): boolean {
  const { getter, setter } = handWritten!;
  // Compilers turn `#raw` into a variable whose name ends in `_raw`.
  if (field.startsWith('#'))
    return (getter.text + setter.text).includes(`_${field.slice(1).replaceAll("'", '')}`);
  // As in this[`previous_${name}`] = …
  return setter.text.includes('this[') && field.toLowerCase().endsWith(accessorName.toLowerCase());
}
