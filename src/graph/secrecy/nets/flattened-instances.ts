// The safety net under a `toFields` that turns other instances into plain data, as an ORM does with the rows that a
// query included. The copies carry no marks, so each field that has one is encrypted.
import type { ClassPlan } from '../../../classes/plan.js';
import { builtInName, dataOf } from '../../contents.js';
import { isObject, memberOf } from '../../properties.js';
import type { Subject } from '../secret-fields.js';
import type { Findings } from './findings.js';

/** How deep in an instance's own data the origin of a renamed field is sought. */
const NEARBY = 4;

export function fieldsThatFlattenInstances(subject: Subject, findings: Findings): Set<string> | undefined {
  const { plan, instance, names, values } = subject;
  if (!plan.options.toFields) return undefined;
  let nearby: ClassPlan[] | undefined;
  const caught = names.filter((name, slot) => {
    const copy = values[slot];
    if (plan.encryption.has(name) || !isContainer(copy)) return false;
    const original = memberOf(instance, name);
    if (copy === original) return false;
    if (flattens(copy, original, findings)) return true;
    // It may have been renamed or rearranged, so the names in it must tell.
    nearby ??= markedClassesNear(instance, findings);
    if (nearby.length === 0) return false;
    const keys = findings.digests.keysIn(copy);
    const isCopyOf = ({ guarded, encryptAll, encryption }: ClassPlan): boolean =>
      guarded.some((mark) => keys.has(mark)) ||
      (encryptAll && [...keys].some((key) => encryption.get(key as string) !== false));
    return nearby.some(isCopyOf);
  });
  return caught.length > 0 ? new Set(caught) : undefined;
}

function isContainer(value: unknown): value is object {
  const className = isObject(value) && builtInName(Object.getPrototypeOf(value));
  return className === 'Object' || className === 'Array' || className === 'Map' || className === 'Set';
}

function markedPlanOf(object: object, findings: Findings): ClassPlan | undefined {
  const prototype: object | null = Object.getPrototypeOf(object);
  const plan = builtInName(prototype) === undefined ? findings.marksOf(prototype!) : undefined;
  return plan && (plan.encryptAll || plan.guarded.length > 0) ? plan : undefined;
}

/** Goes down a copy and its original side by side, until the original is an instance with marks. */
function flattens(wholeCopy: object, wholeOriginal: unknown, findings: Findings): boolean {
  const pairs = new Map<object, unknown>([[wholeCopy, wholeOriginal]]);
  for (const [copy, original] of pairs) {
    if (copy === original || !isObject(original)) continue;
    if (markedPlanOf(original, findings)) return true;
    const entries: Iterable<[unknown, unknown]> = copy instanceof Map ? copy : Object.entries(copy);
    for (const [key, part] of entries) {
      if (isContainer(part) && !pairs.has(part)) pairs.set(part, memberOf(original, key));
    }
  }
  return false;
}

function markedClassesNear(instance: object, findings: Findings): ClassPlan[] {
  const plans = new Set<ClassPlan>();
  const depths = new Map<object, number>([[instance, 0]]);
  for (const [object, depth] of depths) {
    const plan = depth > 0 ? markedPlanOf(object, findings) : undefined;
    if (plan) plans.add(plan);
    if (depth === NEARBY || (depth > 0 && !isContainer(object))) continue;
    const parts = depth > 0 ? dataOf(object)!.items : Object.values(object);
    for (const part of parts) if (isObject(part) && !depths.has(part)) depths.set(part, depth + 1);
  }
  return [...plans];
}
