// Finds copies of an accessor's value in other fields, for the accessor net.
import { type ClassPlan, isEncrypted } from '../../../classes/plan.js';
import { dataOf } from '../../contents.js';
import { isObject } from '../../properties.js';
import { Tag } from '../../tags.js';

// Shorter values are equal to others by chance: a PIN of 1 is no copy of an id of 1.
const SHORTEST_COPY = 3;
const SHORTEST_PART = 5;

/** What lies in a value, at any depth. */
interface Digest {
  /** Each primitive, as text. */
  texts: Set<string>;
  joined: string;
  /** Property names and Map keys. */
  keys: Set<unknown>;
}

/** Looks into each object once for each write, however many instances share it. */
export class Digests {
  readonly #planFor: (prototype: object) => ClassPlan | undefined;
  #known: Map<object, Digest> | undefined;

  constructor(planFor: (prototype: object) => ClassPlan | undefined) {
    this.#planFor = planFor;
  }

  /**
   * Gives a test for a field's value: does it hold one of the secrets, or anything under the accessor's name,
   * as change tracking does? With `orNamed`, an entry such as `{ field: name, old }` counts too.
   */
  copyFinder(secrets: readonly unknown[], name: string, orNamed: boolean): (value: unknown) => boolean {
    const wanted = secrets.map((secret) => this.#digest(secret).texts);
    return (value) => {
      const { texts, joined, keys } = this.#digest(value);
      if (isObject(value) && (keys.has(name) || (orNamed && texts.has(name)))) return true;
      return wanted.some((secret) => shareText(secret, texts) || holdsPart(joined, secret));
    };
  }

  /** True if one of these texts is a primitive in the value. */
  holdsAny(value: unknown, texts: ReadonlySet<string>): boolean {
    return shareText(this.#digest(value).texts, texts);
  }

  /** The property names and Map keys in a value. */
  keysIn(value: unknown): ReadonlySet<unknown> {
    return this.#digest(value).keys;
  }

  #digest(value: unknown): Digest {
    if (!isObject(value)) return digestOf([value], new Set());
    this.#known ??= new Map();
    if (!this.#known.has(value)) this.#known.set(value, this.#search(value));
    return this.#known.get(value)!;
  }

  #search(root: object): Digest {
    const primitives: unknown[] = [];
    const keys = new Set<unknown>();
    const found = new Set([root]);
    for (const object of found) {
      // Following instances any further would search the whole graph from each of them.
      const data = dataOf(object) ?? (object === root ? this.#unmarkedFields(object) : undefined);
      for (const name of data?.names ?? []) keys.add(name);
      data?.items.forEach((item, slot) => {
        if (data.tag === Tag.map && slot % 2 === 0) keys.add(item);
        if (data.tag === Tag.binary) primitives.push(isObject(item) ? textOf(item as Uint8Array) : undefined);
        else if (isObject(item)) found.add(item);
        else primitives.push(item);
      });
    }
    return digestOf(primitives, keys);
  }

  #unmarkedFields(instance: object): { tag: number; names: string[]; items: unknown[] } {
    const plan = this.#planFor(Object.getPrototypeOf(instance));
    const names = Object.keys(instance).filter(
      (name) => !plan || !(isEncrypted(plan, name) || plan.transient.has(name)),
    );
    const items = names.map((name) => Object.getOwnPropertyDescriptor(instance, name)?.value);
    return { tag: Tag.instance, names, items };
  }
}

function textOf(bytes: Uint8Array): string {
  return new TextDecoder().decode(bytes);
}

function digestOf(primitives: readonly unknown[], keys: Set<unknown>): Digest {
  const isText = (each: unknown): boolean => ['string', 'number', 'bigint'].includes(typeof each);
  const texts = new Set(primitives.filter(isText).map(String));
  // A secret may be used as a key.
  return { texts, keys, joined: [...texts, ...[...keys].filter(isText)].join('\0') };
}

function shareText(a: ReadonlySet<string>, b: ReadonlySet<string>): boolean {
  const [fewer, more] = a.size < b.size ? [a, b] : [b, a];
  return [...fewer].some((text) => text.length >= SHORTEST_COPY && more.has(text));
}

function holdsPart(joined: string, secret: ReadonlySet<string>): boolean {
  // In a large secret, some word is bound to occur in any text, and the search would be slow.
  if (secret.size > 64) return false;
  return [...secret].some((text) => text.length >= SHORTEST_PART && joined.includes(text));
}
