// Finds state that an instance keeps outside its own properties, and that a bare object of its class would lack.
import { abandon, isThenable } from '../base/sync-or-async.js';
import {
  functionsAt,
  handsOnInstance,
  sourceOf,
  usageOf,
  usesPrivateMembers,
  withoutCommentsAndStrings,
  writtenLevels,
} from './member-source.js';
import { type ClassPlan, perPlan } from './plan.js';

/** Where that state is, in words. Undefined if none is found. `isEmpty`: the instance has no field to store. */
export function hiddenStateIn(instance: object, plan: ClassPlan, isEmpty: boolean): string | undefined {
  const { usesPrivate, usesWeakMap, probes, suspectProbes } = evidenceOf(plan);
  if (usesPrivate) return 'in #private members';
  // A hook or a setter may put back any other state.
  if (plan.afterRead.length > 0 || plan.storedAccessors.size > 0) return undefined;
  if (usesWeakMap) return 'in a WeakMap';
  const toTry = isEmpty ? probes : suspectProbes;
  if (toTry.length === 0) return undefined;
  const twin = twinOf(instance, isEmpty);
  return toTry.some((probe) => worksOnlyOn(instance, twin, probe, isEmpty))
    ? 'outside its fields'
    : undefined;
}

const evidenceOf = perPlan((plan) => {
  const levels = writtenLevels(plan.lineage);
  const sources = levels.flatMap(({ prototype }) =>
    Reflect.ownKeys(prototype).flatMap((name) => functionsAt(prototype, name).map(sourceOf)),
  );
  const members = sources.map(withoutCommentsAndStrings);
  const classText = levels.flatMap(({ constructors }) => constructors.map(sourceOf)).join('\n');
  const constructorText = sources.reduce((text, source) => text.replace(source, ''), classText);
  const probes = levels.flatMap(({ prototype }) => probesOf(prototype));
  return {
    usesPrivate: members.some((text) => needsPrivateMember(text, classText)),
    usesWeakMap: needsWeakMapEntry(usageOf(constructorText, plan.lineage).text, members),
    probes,
    // Getters that libraries generate may start a query, so of a class with fields only written ones are run.
    suspectProbes: probes.filter(
      (probe) => /^get\b/.test(sourceOf(probe)) && handsOnInstance(sourceOf(probe)),
    ),
  };
});

/** The members that by custom change nothing. */
function probesOf(prototype: object): Function[] {
  return Object.entries(Object.getOwnPropertyDescriptors(prototype)).flatMap(([name, { get, value }]) => {
    if (['toString', 'toJSON', 'valueOf'].includes(name) && typeof value === 'function') return [value];
    return get && name !== 'constructor' ? [get] : [];
  });
}

function needsPrivateMember(member: string, classText: string): boolean {
  // `#name in this` is how code copes with the member's absence.
  if (/ in this\b|privateIn\(/.test(member)) return false;
  if (usesPrivateMembers(member)) return true;
  // As in `self.#name` or `other.#name`.
  const statics = [...classText.matchAll(/\bstatic\b[\w\s*]*(#[\w$]+)/g)].map(([, name]) => name);
  return [...member.matchAll(/\.(#[\w$]+)/g)].some(([, name]) => !statics.includes(name));
}

/** `construction` is the code of the constructors, and of the methods that they call. */
function needsWeakMapEntry(construction: string, members: readonly string[]): boolean {
  const filled = [...construction.matchAll(/([\w$]+)\.set\(this\s*,/g)].map(([, map]) => map!);
  const countsOn = (map: string): boolean =>
    members.some((text) => text.includes(`${map}.get(this)`) && !copesWithoutEntry(text, map));
  if (filled.some(countsOn)) return true;
  // Either end may go through a helper, as in `stateOf(this).name`. Without an entry, that throws.
  const allMembers = members.join('\n');
  if (filled.length > 0 && /(?<![\w$.])[a-z_$][\w$]*\(this\)\./.test(allMembers)) return true;
  const lookUps = [...allMembers.matchAll(/(?<![\w$.])([a-z_$][\w$]*)\.get\(this\)\./g)];
  return handsOnInstance(construction) && lookUps.some(([, map]) => !copesWithoutEntry(allMembers, map!));
}

function copesWithoutEntry(text: string, map: string): boolean {
  const fallsBackOnFields = /\.get\(this\)\s*(?:\?\?|\|\|)[^;]*\bthis\b/.test(text);
  return fallsBackOnFields || text.includes(`${map}.has(this)`) || text.includes(`${map}.set(this`);
}

/** A bare object with the same own properties, so that only hidden state tells the two apart. */
function twinOf(instance: object, enumerableOnly: boolean): object {
  const twin: object = Object.create(Object.getPrototypeOf(instance));
  for (const key of Reflect.ownKeys(instance)) {
    const property = Object.getOwnPropertyDescriptor(instance, key)!;
    if (property.enumerable || !enumerableOnly) Object.defineProperty(twin, key, property);
  }
  return twin;
}

const FAILED = Symbol('failed');

function worksOnlyOn(instance: object, twin: object, probe: Function, needsAnswer: boolean): boolean {
  function works(target: object): boolean {
    const result = attempt(probe, target);
    return result !== FAILED && !(needsAnswer && result === undefined);
  }
  return !works(twin) && works(instance);
}

function attempt(probe: Function, target: object): unknown {
  try {
    const result: unknown = probe.call(target);
    if (isThenable(result)) abandon(result);
    return result;
  } catch {
    return FAILED;
  }
}
