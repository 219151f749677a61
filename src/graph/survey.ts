// Adds objects to a graph without writing them: for logs, and for the values that a record withholds.
// It takes any object, never throws, and uses no recursion.
import type { Limits } from '../base/limits.js';
import { platformClassName } from './built-ins.js';
import { type Contents, dataOf, isLeaf, propertiesOf } from './contents.js';
import { type InstanceFields, fieldsOf } from './instance-fields.js';
import { isObject } from './properties.js';
import type { ObjectGraph } from './secrecy/object-graph.js';
import { Privacy } from './secrecy/secret-fields.js';
import type { SecrecySettings } from './secrecy/subject.js';
import { Tag } from './tags.js';

export interface Surveyed {
  value: object;
  number: number;
  depth: number;
  /** Undefined if a getter threw, or the object lies past a limit. */
  contents: Contents | InstanceFields | undefined;
  /** An object of a class that is neither defined nor built in. */
  isForeign: boolean;
}

export class Survey {
  readonly objects: Surveyed[] = [];
  /** The first limit that left part of the graph unseen. */
  exceeded: keyof Limits | undefined;
  readonly #graph: ObjectGraph;
  readonly #numbers: Map<object, number>;
  readonly #settings: SecrecySettings;

  /** `numbers` has the objects that are in the graph already. */
  constructor(graph: ObjectGraph, numbers: Map<object, number>, settings: SecrecySettings) {
    this.#graph = graph;
    this.#numbers = numbers;
    this.#settings = settings;
  }

  /** The root has no holder. */
  add(value: unknown, holder: number | undefined, encrypted: boolean, depth = 1): void {
    if (!isObject(value)) return;
    let number = this.#numbers.get(value);
    if (number === undefined) {
      number = this.#graph.addObject();
      this.#numbers.set(value, number);
      this.objects.push({ value, number, depth, contents: undefined, isForeign: false });
    }
    if (holder !== undefined) this.#graph.addLink(holder, number, encrypted);
  }

  /** Reads what was added, and all that it leads to. */
  run(limits: Limits): void {
    let values = 0;
    for (const object of this.objects) {
      if (object.depth > limits.maxDepth) this.exceeded ??= 'maxDepth';
      if (object.depth > limits.maxDepth || values > limits.maxValues) continue;
      const contents = this.#read(object);
      values += contents?.items.length ?? 0;
      if (values > limits.maxValues) this.exceeded ??= 'maxValues';
      else if (contents) this.#addContents(object, contents);
    }
  }

  #read(object: Surveyed): Contents | undefined {
    const { value } = object;
    try {
      const prototype: object | null = Object.getPrototypeOf(value);
      const plan = prototype && this.#settings.allowlist.planFor(prototype);
      if (plan) return fieldsOf(value, plan, this.#settings);
      const data = dataOf(value);
      object.isForeign = !data;
      if (data) return data;
      const asBase = dataOf(value, builtInBaseOf(prototype));
      return asBase && !isLeaf(asBase) ? asBase : propertiesOf(value);
    } catch {
      return undefined;
    }
  }

  #addContents(object: Surveyed, contents: Contents | InstanceFields): void {
    const { number, depth } = object;
    object.contents = contents;
    if (contents.tag === Tag.binary)
      this.#graph.binaries.push({ object: number, bytes: contents.items[1] as Uint8Array });
    if (isLeaf(contents)) return;
    const fields = 'plan' in contents ? contents : undefined;
    if (fields) this.#graph.instances.push(number);
    contents.items.forEach((item, slot) => {
      this.add(item, number, fields?.privacy[slot] === Privacy.marked, depth + 1);
    });
    for (const item of fields?.withheld ?? []) this.add(item, number, true, depth + 1);
    for (const item of fields?.entries ?? []) this.add(item, number, false, depth + 1);
  }
}

/** For a subclass of Map, say: `Map`. */
function builtInBaseOf(prototype: object | null): string {
  for (let base = prototype; base; base = Object.getPrototypeOf(base)) {
    const name = platformClassName(base);
    if (name !== undefined) return name;
  }
  return 'Object';
}
