import { DEFAULT_LIMITS } from '../../base/limits.js';
import { type ClassPlan, declaredPlan, isEncrypted } from '../../classes/plan.js';
import type { Container } from '../built-ins.js';
import { type Contents, isLeaf } from '../contents.js';
import type { InstanceFields } from '../instance-fields.js';
import { isObject, putProperty } from '../properties.js';
import { ObjectGraph } from '../secrecy/object-graph.js';
import { Privacy } from '../secrecy/secret-fields.js';
import { secretObjects } from '../secrecy/secret-objects.js';
import { Survey, type Surveyed } from '../survey.js';
import { ENCRYPTED, Tag } from '../tags.js';

/**
 * A copy for loggers. Instances of marked classes become plain objects, with `[encrypted]` in place of each
 * encrypted field and of anything that one reaches, and `[transient]` in place of each transient field.
 * It takes any value, and never throws.
 */
export function redact(value: unknown): unknown {
  return new Redaction(() => ({})).of(value);
}

export const UNREADABLE = '[unreadable]';

/** An object that a redaction has copied. */
export interface Copied {
  original: object;
  copy: object;
  /** An instance has marks or a stored name. A foreign object is of any other class, and holds one. */
  kind: 'data' | 'instance' | 'foreign';
}

export class Redaction {
  /** True once `of` has replaced anything. */
  hidSomething = false;
  readonly copied: Copied[] = [];
  readonly #blankFor: (plan: ClassPlan) => object;
  readonly #plans = new Map<object, ClassPlan | undefined>();
  readonly #numbers = new Map<object, number>();
  /** What stands for each object of the graph. */
  #standIns: unknown[] = [];

  constructor(blankFor: (plan: ClassPlan) => object) {
    this.#blankFor = blankFor;
  }

  of(value: unknown): unknown {
    const graph = new ObjectGraph();
    // A log has no serializer, and must not throw, so it hides what a write without `strict` would encrypt.
    const allowlist = { planFor: (prototype: object): ClassPlan | undefined => this.#planFor(prototype) };
    const survey = new Survey(graph, this.#numbers, { allowlist, strict: false });
    survey.add(value, undefined, false);
    survey.run(DEFAULT_LIMITS);
    const secret = secretObjects(graph);
    const toHide = leadingToSecrets(graph, survey, secret);

    // First a blank for each copy, then their contents, so that no depth or cycle needs recursion.
    this.#standIns = survey.objects.map((object) => {
      if (secret[object.number]) return this.#hide(ENCRYPTED);
      return object.isForeign && !toHide.has(object.number) ? object.value : this.#blank(object);
    });
    for (const object of survey.objects) {
      const { value: original, number, contents } = object;
      const copy = this.#standIns[number];
      if (!isObject(copy) || copy === original) continue;
      this.#fill(copy, original, contents!);
      const kind = kindOf(object);
      // A bound toJSON would read the original.
      if (kind !== 'data' && hasOwnToJson(copy)) Reflect.deleteProperty(copy, 'toJSON');
      this.copied.push({ original, copy, kind });
    }
    return this.#standInFor(value);
  }

  #planFor(prototype: object): ClassPlan | undefined {
    if (!this.#plans.has(prototype)) {
      const plan = declaredPlan(prototype);
      // A value without marks is printed as its own class prints it.
      const isData = plan?.lineage.some((level) => level.definitions.some((each) => each.value));
      this.#plans.set(
        prototype,
        isData && !plan!.encryptAll && plan!.guarded.length === 0 ? undefined : plan,
      );
    }
    return this.#plans.get(prototype);
  }

  #hide(replacement: string): string {
    this.hidSomething = true;
    return replacement;
  }

  #standInFor(value: unknown): unknown {
    return isObject(value) ? this.#standIns[this.#numbers.get(value)!] : value;
  }

  #blank({ value, contents }: Surveyed): unknown {
    if (!contents) return this.#hide(UNREADABLE);
    if (isLeaf(contents)) return value;
    if ('plan' in contents) return this.#blankFor(contents.plan);
    if (contents.builtIn) return (contents.builtIn as Container).blank();
    return contents.tag === Tag.array ? [] : {};
  }

  #fill(copy: object, original: object, contents: Contents | InstanceFields): void {
    const fields = 'plan' in contents ? contents : undefined;
    const items = contents.items.map((item, slot) =>
      fields?.privacy[slot] === Privacy.marked ? this.#hide(ENCRYPTED) : this.#standInFor(item),
    );
    if (contents.builtIn) (contents.builtIn as Container).fill(copy, items);
    else items.forEach((item, slot) => putProperty(copy, contents.names?.[slot] ?? String(slot), item));
    if (fields) this.#hideUnwritten(copy, original, fields);
  }

  /** Marked members that are not written, which the instance would show if it were printed as it is. */
  #hideUnwritten(copy: object, instance: object, { plan, names }: InstanceFields): void {
    const arrivedEncrypted = plan.histories.get(instance)?.encrypted;
    const written = new Set(names);
    const members = plan.options.toFields ? Object.keys(instance) : [];
    for (const name of new Set([...members, ...plan.guarded])) {
      const isPresent = Object.hasOwn(instance, name) || plan.accessors.has(name);
      if (!isPresent || written.has(name as string)) continue;
      if (typeof name === 'symbol' || name.startsWith('#')) this.hidSomething = true;
      else if (plan.transient.has(name)) putProperty(copy, name, this.#hide('[transient]'));
      else if (isEncrypted(plan, name) || arrivedEncrypted?.has(name))
        putProperty(copy, name, this.#hide(ENCRYPTED));
    }
    // toFields may also leave out a field that a mark only resembles or feeds on.
    if (plan.options.toFields && (plan.encryptAll || plan.guarded.length > 0)) this.hidSomething = true;
  }
}

function kindOf({ contents, isForeign }: Surveyed): Copied['kind'] {
  if ('plan' in contents!) return 'instance';
  return isForeign ? 'foreign' : 'data';
}

export function hasOwnToJson(object: object): boolean {
  return typeof Object.getOwnPropertyDescriptor(object, 'toJSON')?.value === 'function';
}

/** The objects from which an instance, a secret or something unread can be reached. */
function leadingToSecrets(graph: ObjectGraph, survey: Survey, secret: Uint8Array): Set<number> {
  const found = new Set<number>();
  if (!survey.objects.some((object) => object.isForeign)) return found;
  for (const { number, contents } of survey.objects) {
    if (secret[number] || !contents || 'plan' in contents) found.add(number);
  }
  const holdersOf = graph.neighbours({ backwards: true });
  for (const object of found) for (const holder of holdersOf(object)) found.add(holder);
  return found;
}
