import type { Fields } from '../../classes/class-options.js';
import type { ClassPlan } from '../../classes/plan.js';
import type { Container } from '../built-ins.js';
import { dataOf } from '../contents.js';
import { isObject, ownValues, sameNames } from '../properties.js';
import { Tag } from '../tags.js';

/**
 * Notes what some values hold, at any depth, and returns a function that puts it back. `planOf` returns the plan of
 * each instance whose stored properties count too.
 */
export function checkpoint(roots: unknown[], planOf: (object: object) => ClassPlan | undefined): () => void {
  const undo: (() => void)[] = [];
  const found = new Set(roots.filter(isObject));
  for (const object of found) {
    const plan = planOf(object);
    const data = plan ? undefined : dataOf(object);
    let items: unknown[] = [];
    if (data?.tag === Tag.map || data?.tag === Tag.set) {
      items = data.items;
      undo.push(() => putEntriesBack(object as Set<unknown>, data.builtIn as Container, items));
    } else if (plan || data?.names || Array.isArray(object)) {
      const names = Object.keys(object).filter((name) => !plan?.transient.has(name));
      const length = Array.isArray(object) ? object.length : undefined;
      items = ownValues(object, names);
      undo.push(() => {
        if (!plan) deleteAdded(object, names);
        if (length !== undefined) Reflect.set(object, 'length', length);
        names.forEach((name, slot) => {
          if (!Object.is((object as Fields)[name], items[slot])) Reflect.set(object, name, items[slot]);
        });
      });
    }
    for (const item of items) if (isObject(item)) found.add(item);
  }
  return () => undo.forEach((step) => step());
}

function deleteAdded(object: object, names: readonly string[]): void {
  const now = Object.keys(object);
  if (sameNames(now, names)) return;
  const known = new Set(names);
  for (const name of now) if (!known.has(name)) Reflect.deleteProperty(object, name);
}

function putEntriesBack(collection: Set<unknown>, type: Container, items: readonly unknown[]): void {
  const now = type.split(collection, '');
  if (now.length === items.length && now.every((item, slot) => Object.is(item, items[slot]))) return;
  collection.clear();
  type.fill(collection, items);
}
