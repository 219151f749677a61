// A `toFields` may turn other instances into plain data, as an ORM does with the rows that a query included. The
// copies carry no marks, so each field that has one is encrypted.
import { type ClassPlan, declaredPlan } from '../../../classes/plan.js';
import { builtInName, dataOf, entriesOf } from '../../contents.js';
import { isObject, membersOf } from '../../properties.js';
import { Tag } from '../../tags.js';
import type { SecrecySettings, Subject } from '../subject.js';

/** How deep in an instance's own data the origin of a renamed field is sought. */
const NEARBY = 4;

type MarksOf = (object: object) => ClassPlan | undefined;

export function fieldsThatFlattenInstances(
  { plan, instance, names, values }: Subject,
  fields: readonly string[],
  { allowlist }: SecrecySettings,
): string[] {
  if (!plan.options.toFields) return [];
  const plans = new Map<object, ClassPlan | undefined>();
  const marksOf: MarksOf = (object) => {
    const prototype: object = Object.getPrototypeOf(object);
    if (builtInName(prototype) !== undefined) return undefined;
    if (!plans.has(prototype)) plans.set(prototype, allowlist.planFor(prototype) ?? declaredPlan(prototype));
    const found = plans.get(prototype);
    return found && (found.encryptAll || found.guarded.length > 0) ? found : undefined;
  };

  let nearby: ClassPlan[] | undefined;
  return names.filter((name, slot) => {
    const copy = values[slot];
    if (!isContainer(copy) || !fields.includes(name)) return false;
    const originals = membersOf(instance, name);
    if (originals.includes(copy)) return false;
    if (originals.some((original) => flattens(copy, original, marksOf))) return true;
    // It may have been renamed or rearranged, so the names in it must tell.
    nearby ??= markedClassesNear(instance, plan, marksOf);
    const keys = nearby.length > 0 ? keysIn(copy) : [];
    return nearby.some(({ guarded, encryptAll, encryption }) =>
      keys.some((key) => guarded.includes(key) || (encryptAll && encryption.get(key) !== false)),
    );
  });
}

function isContainer(value: unknown): value is object {
  const className = isObject(value) && builtInName(Object.getPrototypeOf(value));
  return className === 'Object' || className === 'Array' || className === 'Map' || className === 'Set';
}

/** Goes down a copy and its original side by side, until the original is an instance with marks. */
function flattens(wholeCopy: object, wholeOriginal: unknown, marksOf: MarksOf): boolean {
  const pairs = new Map<object, unknown>([[wholeCopy, wholeOriginal]]);
  for (const [copy, original] of pairs) {
    if (copy === original || !isObject(original)) continue;
    if (marksOf(original)) return true;
    const entries: Iterable<[unknown, unknown]> = copy instanceof Map ? copy : Object.entries(copy);
    for (const [key, part] of entries) {
      if (isContainer(part) && !pairs.has(part)) pairs.set(part, membersOf(original, key)[0]);
    }
  }
  return false;
}

function markedClassesNear(instance: object, own: ClassPlan, marksOf: MarksOf): ClassPlan[] {
  const plans = new Set<ClassPlan>();
  const depths = new Map<object, number>([[instance, 0]]);
  for (const [object, depth] of depths) {
    const plan = depth > 0 ? marksOf(object) : undefined;
    if (plan) plans.add(plan);
    if (depth === NEARBY || (depth > 0 && !isContainer(object))) continue;
    const parts = depth > 0 ? dataOf(object)!.items : [...Object.values(object), ...entriesOf(object, own)];
    for (const part of parts) if (isObject(part) && !depths.has(part)) depths.set(part, depth + 1);
  }
  return [...plans];
}

/** The property names and Map keys in plain data, at any depth. */
function keysIn(root: object): string[] {
  const keys = new Set<unknown>();
  const found = new Set([root]);
  for (const object of found) {
    const { tag, names, items } = dataOf(object)!;
    for (const name of names ?? []) keys.add(name);
    items.forEach((item, slot) => {
      if (tag === Tag.map && slot % 2 === 0) keys.add(item);
      if (isContainer(item)) found.add(item);
    });
  }
  return [...keys] as string[];
}
