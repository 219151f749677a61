// The safety net under a mark on a hand-written getter or setter. Such a mark does not say where the secret is
// kept, so a class without `encrypted: 'all'` has each field encrypted that
//   - the accessor's code names, or the getter is seen to read;
//   - holds a copy of its value, or holds something under its name;
//   - a method of the class copies its value to;
// and every field, if the accessor cannot be observed. What it keeps in other instances goes to `Findings`.
import { quote } from '../../../base/errors.js';
import { warnOnce } from '../../../base/reporting.js';
import { type Accessor, accessorFrom, inheritedAccessor } from '../../../classes/accessors.js';
import type { History } from '../../../classes/declarations.js';
import { lookAlike } from '../../../classes/marked-fields.js';
import { callsUnreadableCode, usageOf } from '../../../classes/member-source.js';
import { type ClassPlan, isEncrypted, perPlan } from '../../../classes/plan.js';
import { escaped } from '../../../classes/source-text.js';
import { builtInName } from '../../contents.js';
import { isObject } from '../../properties.js';
import type { Findings } from './findings.js';
import { observeGetter } from './getter-reads.js';
import { fieldsThatMethodsCopyTo } from './method-copies.js';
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
export function fieldsBehindAccessors(subject: Subject, findings: Findings): Set<string> | undefined {
  const guarded = guardedAccessors(subject);
  if (!guarded) return undefined;
  const { plan, names } = subject;
  if (plan.encryptAll) {
    for (const each of guarded) if (reachesOut(each.accessor, subject)) trace(each, subject, findings);
    return undefined;
  }
  // toFields says what is stored under which name. A setter may still feed any of those fields.
  const choosesFields = plan.options.toFields !== undefined;
  if (!choosesFields || guarded.some(({ accessor }) => accessor.set)) warnOfAccessorMark(plan);

  const caught = new Set<string>();
  for (const each of guarded) {
    const traced = trace(each, subject, findings);
    if (!traced && !choosesFields) for (const name of names) caught.add(name);
    for (const name of fieldsThatMethodsCopyTo(plan, String(each.name), each.accessor)) caught.add(name);
    for (const name of traced?.feeds ?? []) caught.add(name);
    const { setter } = each.accessor.handWritten!;
    const isCopy = findings.digests.copyFinder(traced?.secrets ?? [], String(each.name), !setter.isComplete);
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

const encryptedByAll = perPlan((plan) =>
  [...plan.storedAccessors.keys()].filter((name) => isEncrypted(plan, name)),
);

function guardedAccessors({ plan, instance, history }: Subject): Guarded[] | undefined {
  let guarded: Guarded[] | undefined;
  const declared = plan.encryptAll ? encryptedByAll(plan) : plan.guarded;
  const marks = history?.encrypted
    ? [...declared, ...[...history.encrypted].filter((name) => plan.accessors.has(name))]
    : declared;
  for (const name of marks) {
    const own = Object.getOwnPropertyDescriptor(instance, name);
    if (own && 'value' in own) continue;
    const accessors = [own && accessorFrom(own, plan.lineage), plan.accessors.get(name)];
    if (!own && !plan.accessors.has(name)) accessors.push(...strayAccessors(plan, instance, name));
    if (isSeenWrapped(accessors[1], instance)) accessors.push(unknownAccessor(plan));
    for (const accessor of accessors) if (accessor?.handWritten) (guarded ??= []).push({ name, accessor });
  }
  return guarded;
}

function unknownAccessor(plan: ClassPlan): Accessor {
  const unknown = usageOf('', plan.lineage);
  return { get: undefined, set: undefined, handWritten: { getter: unknown, setter: unknown } };
}

const seenWrapped = new WeakMap<Accessor, boolean>();

/** A #private auto-accessor reads no property, unless a decorator has wrapped it. */
function isSeenWrapped(accessor: Accessor | undefined, instance: object): boolean {
  if (!accessor?.mayBeWrapped) return false;
  if (!seenWrapped.has(accessor))
    seenWrapped.set(accessor, Boolean(observeGetter(instance, accessor.get!, '', () => false)?.reads.size));
  return seenWrapped.get(accessor)!;
}

/** For a mark that matches no member: an accessor whose name it misspells, or a Proxy that answers for it. */
function strayAccessors(plan: ClassPlan, instance: object, mark: string | symbol): Accessor[] {
  if (typeof mark !== 'string') return [];
  if (!(mark in plan.type.prototype) && Reflect.get(instance, mark) !== undefined)
    return [unknownAccessor(plan)];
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
  subject: Subject,
  findings: Findings,
): { feeds: string[]; secrets: unknown[] } | undefined {
  const { plan, instance, names, values } = subject;
  const { getter, setter } = accessor.handWritten!;
  const stored = values[names.indexOf(name as string)];
  if (reachesOut(accessor, subject)) findings.seek(stored);
  // A setter is never run to see what it does, so one that calls code which cannot be read is unknown.
  if (!accessor.get || callsUnreadableCode(setter.text)) return undefined;
  const isField = (each: string): boolean => Object.hasOwn(instance, each) || plan.accessors.has(each);
  const ownValue = (each: string): unknown => Object.getOwnPropertyDescriptor(instance, each)?.value;
  const read = new Set([...getter.names].filter(isField));
  const secrets = names.includes(name as string) ? [stored] : [];

  // An object or a function in a field may lead back to the instance, by a way that the text does not show.
  const leadsFurther = [...read]
    .map(ownValue)
    .some((value) => isObject(value) || typeof value === 'function');
  if (!getter.isComplete || leadsFurther || Object.hasOwn(instance, name)) {
    const observed = observeGetter(instance, accessor.get, getter.text, findings.isInstance);
    if (!observed) return undefined;
    for (const [holder, field] of observed.readsElsewhere) findings.add(holder, field);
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

/** False if the accessor's code plainly keeps to its instance's primitives and stored data. */
function reachesOut({ handWritten }: Accessor, { plan, instance }: Subject): boolean {
  const { getter, setter } = handWritten!;
  // A library's model keeps its values in itself, by ways that cannot be followed.
  if (plan.options.toFields && !getter.isComplete) return false;
  const text = getter.text + setter.text;
  if (/\bthis\.#[\w$]+\??[.[]|\(this\b[^()]*\)\??[.[]/.test(text) || !/\bthis\b/.test(getter.text))
    return true;
  return [...getter.names, ...setter.names].some((name) => {
    const { value, enumerable } = Object.getOwnPropertyDescriptor(instance, name) ?? {};
    if (!isObject(value)) return typeof value === 'function';
    const isData = builtInName(Object.getPrototypeOf(value)) !== undefined;
    const leadsOn = new RegExp(`\\.${escaped(name)}\\??\\.[\\w$]+\\??[.[]`).test(text);
    return !isData || !enumerable || plan.transient.has(name) || leadsOn;
  });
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
