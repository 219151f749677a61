import type { ClassPlan } from '../../classes/plan.js';
import type { Tree } from '../../record/trees.js';
import type { BuiltIn } from '../built-ins.js';
import { Tag } from '../tags.js';

/** How an instance's field is stored. */
export const Privacy = {
  clear: 0,
  /** Encrypted only because the whole instance was when it was read. */
  enclosed: 1,
  /** Encrypted by a mark, this class's or the writer's. */
  marked: 2,
} as const;
export type Privacy = (typeof Privacy)[keyof typeof Privacy];

/** One object of the captured graph. Once it is captured, no user code can change what gets written. */
export class Node {
  readonly value: object;
  /** Where the walk first met the object. */
  readonly parent: Node | undefined;
  readonly slot: number;
  /** The nodes first met inside this one are numbered from `order` to `lastInside`. */
  readonly order: number;
  lastInside = Infinity;

  tag: number = Tag.object;
  builtIn: BuiltIn | undefined = undefined;
  plan: ClassPlan | undefined = undefined;
  /** The names of the items, for objects and instances. */
  names: readonly string[] | undefined = undefined;
  /** Primitives and nodes; for a leaf, primitives and bytes. */
  items: unknown[] = NO_ITEMS;
  /** For an instance, the privacy of each item. */
  privacy: Privacy[] | undefined = undefined;

  /** Set if an encrypted field reaches this node: the innermost node that encloses all such fields. */
  secretScope: Node | undefined = undefined;
  /** The tree that it was written to, and its number there. */
  tree: Tree | undefined = undefined;
  index = 0;

  constructor(value: object, parent: Node | undefined, slot: number, order: number) {
    this.value = value;
    this.parent = parent;
    this.slot = slot;
    this.order = order;
  }

  /** A node encloses itself. */
  encloses(other: Node): boolean {
    return this.order <= other.order && other.order <= this.lastInside;
  }

  get isLeaf(): boolean {
    return this.builtIn !== undefined && 'build' in this.builtIn;
  }
}

const NO_ITEMS: unknown[] = [];
