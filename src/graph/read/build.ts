// Trees → value. It follows the order of write/walk.ts, and knows nothing of how instances are made.
import { SealpackError } from '../../base/errors.js';
import { type Limits, limitError } from '../../base/limits.js';
import type { TreeSource } from '../../record/trees.js';
import { BUILT_IN_BY_TAG } from '../built-ins.js';
import { ENCRYPTED, Tag, isTag } from '../tags.js';
import { type Shape, TreeReader, assignShape, badTree } from './tree-reader.js';

const MANY_NAMES = 1000;

/** An instance as a record holds it. */
export interface StoredInstance {
  classIndex: number;
  shape: Shape;
  values: unknown[];
  /** The positions of the fields that were encrypted in their own right. */
  encrypted: number[];
  /** The whole instance was inside the ciphertext. */
  enclosed: boolean;
  /** Each object that has been read from the ciphertext so far. */
  secretObjects: readonly unknown[];
}

export interface InstanceMaker {
  readonly classCount: number;
  /** An object for the plain object at the root to be read into. */
  plainRoot?(): object | undefined;
  /** The instance to be, or undefined if it can only be made from its fields. */
  begin(classIndex: number, isRoot: boolean): object | undefined;
  finish(blank: object | undefined, stored: StoredInstance): object;
}

/** Without `secret`, each secret value comes out as `[encrypted]`. */
export function build(
  clear: TreeSource,
  secret: TreeSource | undefined,
  instances: InstanceMaker,
  limits: Limits,
): unknown {
  return new Builder(clear, secret, instances, limits).root();
}

class Builder {
  readonly #clear: TreeReader;
  readonly #secret: TreeReader | undefined;
  readonly #instances: InstanceMaker;
  readonly #limits: Limits;
  #values = 1;

  constructor(clear: TreeSource, secret: TreeSource | undefined, instances: InstanceMaker, limits: Limits) {
    this.#clear = new TreeReader(clear);
    this.#secret = secret && new TreeReader(secret);
    this.#instances = instances;
    this.#limits = limits;
  }

  root(): unknown {
    const value = this.#read(this.#clear, 1);
    this.#clear.expectEnd();
    this.#secret?.expectEnd();
    return value;
  }

  #read(tree: TreeReader, depth: number): unknown {
    const token = tree.token();
    return isTag(token) ? this.#readTagged(token, tree, depth) : token;
  }

  #readTagged(tag: number, tree: TreeReader, depth: number): unknown {
    switch (tag) {
      case Tag.object:
      case Tag.bareObject:
        return this.#readObject(tree, tag === Tag.object ? Object.prototype : null, depth);
      case Tag.array: {
        const array = this.#roomFor(tree.count(), depth);
        tree.objects.push(array);
        return this.#readInto(array, tree, depth);
      }
      case Tag.instance:
        return this.#readInstance(tree, depth);
      case Tag.secret:
        if (tree !== this.#clear) throw badTree();
        return this.#readSecret(depth);
      case Tag.reference:
        return referTo(tree, tree);
      case Tag.clearReference:
        if (tree === this.#clear) throw badTree();
        return referTo(this.#clear, tree);
      default:
        return tag >= Tag.utf16 ? tree.taggedPrimitive(tag) : this.#readBuiltIn(tree, tag, depth);
    }
  }

  #readSecret(depth: number): unknown {
    return this.#secret ? this.#read(this.#secret, depth) : ENCRYPTED;
  }

  /** Every object and collection passes here, before anything in it is read. */
  #roomFor(count: number, depth: number): unknown[] {
    if (depth > this.#limits.maxDepth) throw limitError('maxDepth', this.#limits);
    if ((this.#values += count) > this.#limits.maxValues) throw limitError('maxValues', this.#limits);
    return new Array(count);
  }

  #readInto(items: unknown[], tree: TreeReader, depth: number): unknown[] {
    for (let slot = 0, count = items.length; slot < count; slot++) items[slot] = this.#read(tree, depth + 1);
    return items;
  }

  #readObject(tree: TreeReader, prototype: object | null, depth: number): object {
    const target = depth === 1 ? this.#instances.plainRoot?.() : undefined;
    const shape = tree.shape(this.#limits);
    // Without a prototype no name can meet a setter, which spares checking each of very many.
    const startsBare = !prototype || shape.names.length > MANY_NAMES;
    const object: object = target ?? (startsBare ? Object.create(null) : {});
    tree.objects.push(object);
    const values = this.#readInto(this.#roomFor(shape.names.length, depth), tree, depth);
    assignShape(object, target || !startsBare ? Object.prototype : null, shape, values);
    return startsBare && !target ? Object.setPrototypeOf(object, prototype) : object;
  }

  #readInstance(tree: TreeReader, depth: number): object {
    const classIndex = tree.below(this.#instances.classCount);
    const shape = tree.shape(this.#limits);
    const values = this.#roomFor(shape.names.length, depth);
    const blank = this.#instances.begin(classIndex, depth === 1);
    const number = tree.objects.push(blank) - 1;
    const encrypted: number[] = [];
    for (let slot = 0; slot < values.length; slot++) {
      const token = tree.token();
      if (token === Tag.secret) {
        encrypted.push(slot);
        values[slot] = this.#readSecret(depth + 1);
      } else {
        values[slot] = isTag(token) ? this.#readTagged(token, tree, depth + 1) : token;
      }
    }
    const secretObjects = this.#secret?.objects ?? [];
    const stored = { classIndex, shape, values, encrypted, enclosed: tree !== this.#clear, secretObjects };
    return (tree.objects[number] = this.#instances.finish(blank, stored));
  }

  #readBuiltIn(tree: TreeReader, tag: number, depth: number): object {
    const type = BUILT_IN_BY_TAG.get(tag);
    if (!type) throw badTree();
    const value = 'build' in type ? validParts(() => type.build(tree)) : type.blank();
    tree.objects.push(value);
    if ('fill' in type) {
      const items = this.#readInto(this.#roomFor(tree.count(), depth), tree, depth);
      validParts(() => type.fill(value, items));
    }
    return value;
  }
}

function referTo(owner: TreeReader, tree: TreeReader): unknown {
  const object = owner.objects[tree.below(owner.objects.length)];
  if (object !== undefined) return object;
  throw new SealpackError(
    'ERR_VALIDATION',
    'The record has a cycle through a class that fromFields makes. Use create instead.',
  );
}

/** The errors of RegExp, URL and the like quote their input. */
function validParts<T>(make: () => T): T {
  try {
    return make();
  } catch {
    throw badTree();
  }
}
