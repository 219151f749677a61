// Finds state that an instance keeps outside its own properties, and that a bare object of its class would lack.
import { abandon, isThenable } from '../base/sync-or-async.js';
import type { Level } from './lineage.js';
import {
  functionsAt,
  handsOnInstance,
  sourceOf,
  usageOf,
  usesPrivateMembers,
  writtenLevels,
} from './member-source.js';
import { type ClassPlan, perPlan } from './plan.js';
import { codeOnly, escaped } from './source-text.js';

/** Where that state is, in words. Undefined if none is found. `isEmpty`: the instance has no field to store. */
export function hiddenStateIn(instance: object, plan: ClassPlan, isEmpty: boolean): string | undefined {
  const { usesPrivate, usesWeakMap, setterMayRestore, neededProperties, probes, suspectProbes } =
    evidenceOf(plan);
  if (usesPrivate) return 'in #private members';
  // A hook or a setter may put back any other state.
  if (plan.afterRead.length > 0 || setterMayRestore) return undefined;
  if (usesWeakMap) return 'in a WeakMap';
  if (neededProperties.some((name) => Object.getOwnPropertyDescriptor(instance, name)?.enumerable === false))
    return 'in a property that is not enumerable';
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
  const callable = callableMembers(levels);
  const members = [...callable].map((code) => codeOnly(sourceOf(code)));
  const classText = levels.flatMap(({ constructors }) => constructors.map(sourceOf)).join('\n');
  const constructorText = sources.reduce((text, source) => text.replace(source, ''), classText);
  const construction = usageOf(constructorText, plan.lineage).text;
  const probes = levels.flatMap(({ prototype }) => probesOf(prototype)).filter((each) => callable.has(each));
  const setters = [...plan.storedAccessors.values()].map((each) => each.handWritten?.setter);
  return {
    usesPrivate: members.some((text) => needsPrivateMember(text, classText)),
    usesWeakMap: needsWeakMapEntry(codeOnly(construction), members),
    setterMayRestore: setters.some((setter) => !setter?.isComplete),
    neededProperties: neededDefinedProperties(construction, members.join('\n'), plan),
    probes,
    // Getters that libraries generate may start a query, so of a class with fields only written ones are run.
    suspectProbes: probes.filter(
      (probe) => /^get\b/.test(sourceOf(probe)) && handsOnInstance(sourceOf(probe)),
    ),
  };
});

/** The methods, getters and setters that are not overridden, or that `super` leads to. */
function callableMembers(levels: readonly Level[]): Set<Function> {
  const callable = new Set<Function>();
  const overridden = new Set<string | symbol>();
  let younger = '';
  for (const { prototype } of levels.toReversed()) {
    const names = Reflect.ownKeys(prototype);
    const isReached = (name: string | symbol): boolean =>
      !overridden.has(name) || younger.includes(typeof name === 'string' ? `super.${name}` : 'super[');
    const reached = names.filter(isReached).flatMap((name) => functionsAt(prototype, name));
    for (const name of names) overridden.add(name);
    for (const code of reached) callable.add(code);
    younger += reached.map(sourceOf).join('\n');
  }
  return callable;
}

/** The properties that a constructor defines, and that members call or look into without ever setting them. */
function neededDefinedProperties(construction: string, members: string, plan: ClassPlan): string[] {
  const defined = [...construction.matchAll(/defineProperty\(this,\s*["']([\w$]+)["']/g)];
  return defined
    .map(([, name]) => name!)
    .filter((name) => {
      if (plan.transient.has(name) || name in plan.type.prototype) return false;
      const uses = [...members.matchAll(new RegExp(`this\\.${escaped(name)}(?![\\w$])(.?)`, 'gs'))];
      return uses.length > 0 && uses.every(([, next]) => /[.([]/.test(next!));
    });
}

/** The members that by custom change nothing. */
function probesOf(prototype: object): Function[] {
  return Object.entries(Object.getOwnPropertyDescriptors(prototype)).flatMap(([name, { get, value }]) => {
    if (['toString', 'toJSON', 'valueOf'].includes(name) && typeof value === 'function') return [value];
    return get && name !== 'constructor' ? [get] : [];
  });
}

function needsPrivateMember(member: string, classText: string): boolean {
  // `#name in this` is how code copes with the member's absence.
  if (/#[\w$]+ in this\b|privateIn\(/.test(member)) return false;
  if (usesPrivateMembers(member)) return true;
  // As in `self.#name` or `other.#name`.
  const statics = [...classText.matchAll(/\bstatic\b[\w\s*]*(#[\w$]+)/g)].map(([, name]) => name);
  return [...member.matchAll(/\.(#[\w$]+)/g)].some(([, name]) => !statics.includes(name));
}

const UNCONDITIONAL_FILL = /(?<![\w$]|(?:\bif\s*\([^;{}\n]*\)\s*\{?|&&)\s*)([\w$]+)\.set\(this\s*,/g;

/** `construction` is the code of the constructors, and of the methods that they call. */
function needsWeakMapEntry(construction: string, members: readonly string[]): boolean {
  // An entry that is made only on a condition is one that the class does without.
  const filled = [...construction.matchAll(UNCONDITIONAL_FILL)].map(([, map]) => map!);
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
  return isAlwaysChecked(text, map) || text.includes(`${map}.has(this)`) || text.includes(`${map}.set(this`);
}

/** True if each look-up is tested, or is put in a variable that is. */
function isAlwaysChecked(text: string, map: string): boolean {
  const isTested = (what: string, within: string): boolean =>
    new RegExp(
      `(?:!|\\bif\\s*\\(|\\btypeof )\\s*${what}(?![\\w$.[(])|(?<![\\w$.])${what}\\)?\\s*(?:\\?|\\|\\||&&|[!=]=)`,
    ).test(within);
  const lookUp = `${escaped(map)}\\.get\\(this\\)`;
  return [...text.matchAll(new RegExp(`(?:([\\w$]+)\\s*=\\s*)?${lookUp}`, 'g'))].every(
    ({ 0: found, 1: variable, index }) =>
      isTested(lookUp, text.slice(Math.max(0, index - 8), index + found.length + 8)) ||
      (variable !== undefined &&
        !/[.[(]/.test(text[index + found.length] ?? '') &&
        isTested(escaped(variable), text)),
  );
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
