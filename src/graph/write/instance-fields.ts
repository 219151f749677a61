// Which fields an instance is written with, and which of them are encrypted.
import { quote } from '../../base/errors.js';
import { abandon, isThenable } from '../../base/sync-or-async.js';
import { backingFields } from '../../classes/accessors.js';
import { type ClassPlan, isEncrypted } from '../../classes/plan.js';
import { enumerableSymbols, isObject, ownValues } from '../properties.js';
import { Tag } from '../tags.js';
import { type Node, Privacy } from './node.js';
import { Refusal, type Walk } from './walk.js';

export interface FieldOptions {
  view?: ReadonlySet<string>;
  /** Go by marks alone. For logs, where an instance that once lay inside an encrypted cookie is no secret as a whole. */
  asMarked?: boolean;
}

export function describeInstance(
  node: Node,
  plan: ClassPlan,
  walk: Walk,
  { view, asMarked }: FieldOptions,
): void {
  const instance = node.value;
  const history = plan.histories.get(instance);
  const source = plan.options.toFields ? customFields(plan, instance) : instance;
  let names = Object.keys(source);
  if (plan.transient.size > 0) names = names.filter((name) => !plan.transient.has(name));
  const items = ownValues(source, names);

  let alsoEncrypted = history?.encrypted;
  if (plan.options.toFields) {
    if (hasRenamedSecret(plan, instance, names))
      alsoEncrypted = new Set([...names, ...(alsoEncrypted ?? [])]);
  } else {
    for (const [name, accessor] of plan.accessors) {
      if (names.includes(name)) continue;
      items.push(accessor.get(instance));
      names.push(name);
      if (isEncrypted(plan, name) || history?.encrypted?.has(name)) {
        alsoEncrypted = new Set([...backingFields(accessor, instance), ...(alsoEncrypted ?? [])]);
      }
    }
  }
  for (const [name, value] of history?.kept ?? []) {
    if (names.includes(name)) continue;
    names.push(name);
    items.push(value);
  }

  const unmarked = history?.enclosed && !asMarked ? Privacy.enclosed : Privacy.clear;
  const privacy = names.map((name): Privacy => {
    const marked = plan.encryption.get(name);
    if (marked !== undefined) return marked ? Privacy.marked : Privacy.clear;
    return plan.encryptAll || alsoEncrypted?.has(name) ? Privacy.marked : unmarked;
  });
  node.tag = Tag.instance;
  node.plan = plan;
  node.names = names;
  node.items = items;
  node.privacy = privacy;
  for (const value of history?.dropped ?? []) walk.withhold(node, value);
  if (view) narrowToView(node, view, walk);

  if (enumerableSymbols(source).some((symbol) => !plan.transient.has(symbol))) {
    throw new Refusal(
      'ERR_UNSERIALIZABLE',
      'A field named by a symbol cannot be stored',
      'Mark it transient',
    );
  }
}

function customFields(plan: ClassPlan, instance: object): object {
  const fields: unknown = plan.options.toFields!(instance);
  if (isThenable(fields)) abandon(fields);
  else if (isObject(fields) && !(Symbol.iterator in fields)) return fields;
  throw new Refusal(
    'ERR_USAGE',
    `toFields of class ${quote(plan.name)} gave no fields`,
    'Return a plain object, not a promise',
  );
}

/** True if a marked field has a value that `toFields` may have put under a name that no mark covers. */
function hasRenamedSecret(plan: ClassPlan, instance: object, stored: readonly string[]): boolean {
  for (const [name, encrypted] of plan.encryption) {
    if (!encrypted || stored.includes(name) || plan.transient.has(name)) continue;
    const accessor = plan.accessors.get(name);
    if ((accessor ? accessor.get(instance) : Reflect.get(instance, name)) !== undefined) return true;
  }
  return false;
}

function narrowToView(node: Node, view: ReadonlySet<string>, walk: Walk): void {
  const { names, items, privacy } = node;
  const inView = (_: unknown, slot: number): boolean => view.has(names![slot]!);
  items.forEach((item, slot) => {
    if (!inView(item, slot) && privacy![slot] === Privacy.marked) walk.withhold(node, item);
  });
  node.names = names!.filter(inView);
  node.items = items.filter(inView);
  node.privacy = privacy!.filter(inView);
}
