// A hook can put a secret in any field. So what a hook puts in a field stays clear only if it
// can be traced to clear values of the same instance.
import { BUILT_IN_BY_CLASS_NAME, platformClassName } from '../built-ins.js';
import { isObject } from '../properties.js';

const MAX_LEAVES = 10_000;

/** The primitives and names within a value. Instances have marks of their own, and count as leaves. */
function leavesOf(value: unknown): unknown[] {
  const found = [value];
  const leaves: unknown[] = [];
  const seen = new Set<object>();
  for (const item of found) {
    // A leaf that equals nothing makes the value untraceable.
    if (found.length > MAX_LEAVES) return [...leaves, Symbol('too large')];
    if (isObject(item) && seen.has(item)) continue;
    const parts = isObject(item) ? partsOf(item) : undefined;
    if (!parts) leaves.push(item);
    else for (const part of parts) found.push(part);
    if (parts) seen.add(item as object);
  }
  return leaves;
}

function partsOf(object: object): unknown[] | undefined {
  const prototype: object | null = Object.getPrototypeOf(object);
  const className = prototype ? platformClassName(prototype) : 'Object';
  if (className === 'Array') return Object.values(object);
  if (className === 'Object') return Object.entries(object).flat();
  const builtIn = className ? BUILT_IN_BY_CLASS_NAME.get(className) : undefined;
  return builtIn && 'fill' in builtIn ? builtIn.split(object, className!) : undefined;
}

/**
 * Call it before a hook runs, and its result afterwards: that names the fields which may now hold a secret.
 * Unless `deep`, a field that still holds the same object counts as unchanged, and changed values are not searched.
 */
export function watchFields(
  fields: object,
  encrypted: ReadonlySet<string>,
  deep: boolean,
): (after: object) => string[] {
  const trace = deep ? leavesOf : (value: unknown): unknown[] => [value];
  const before = new Map(Object.entries(fields).map(([name, value]) => [name, trace(value)]));
  return (after) => {
    const changed = Object.entries(after)
      .map(([name, value]) => ({ name, leaves: trace(value), old: before.get(name) }))
      .filter(
        ({ leaves, old }) =>
          old?.length !== leaves.length || leaves.some((leaf, index) => !Object.is(leaf, old[index])),
      );
    if (changed.length === 0) return [];
    const clear = new Set<unknown>(before.keys());
    for (const [name, leaves] of before) if (!encrypted.has(name)) for (const leaf of leaves) clear.add(leaf);
    for (const name of encrypted) for (const leaf of before.get(name) ?? []) clear.delete(leaf);
    return changed.filter(({ leaves }) => !leaves.every((leaf) => clear.has(leaf))).map(({ name }) => name);
  };
}
