// Finds state that an instance keeps outside its own properties, and that a bare object of its class would lack.
import { abandon, isThenable } from '../base/sync-or-async.js';
import {
  functionsAt,
  handsOnInstance,
  sourceOf,
  usesPrivateMembers,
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
  const members = levels.flatMap(({ prototype }) =>
    Reflect.ownKeys(prototype).flatMap((name) => functionsAt(prototype, name).map(sourceOf)),
  );
  const probes = levels.flatMap(({ prototype }) => probesOf(prototype));
  return {
    // `#name in this` is how code copes with the member's absence.
    usesPrivate: members.some((text) => usesPrivateMembers(text) && !/ in this\b|privateIn\(/.test(text)),
    usesWeakMap: levels.some(({ constructors }) =>
      constructors.some((type) => fillsWeakMapInConstructor(sourceOf(type), members)),
    ),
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

/** True if the constructor does `map.set(this, …)`, and a member counts on `map.get(this)` having an answer. */
function fillsWeakMapInConstructor(classText: string, members: readonly string[]): boolean {
  const constructorText = members.reduce((text, member) => text.replace(member, ''), classText);
  return [...constructorText.matchAll(/([\w$]+)\.set\(this\b/g)].some(([, map]) =>
    members.some((text) => text.includes(`${map}.get(this)`) && !copesWithoutEntry(text, map!)),
  );
}

function copesWithoutEntry(text: string, map: string): boolean {
  return text.includes(`${map}.has(this)`) || text.includes(`${map}.set(this`);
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
