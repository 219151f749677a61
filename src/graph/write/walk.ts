import type { ErrorCode } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { isObject } from '../properties.js';
import { Tag } from '../tags.js';
import { Node } from './node.js';

/** Why a value cannot be written. It becomes an error once its path can be told without naming a secret. */
export class Refusal {
  readonly code: ErrorCode;
  readonly problem: string;
  readonly cure: string;
  readonly thrown: unknown;

  constructor(code: ErrorCode, problem: string, cure: string, thrown?: unknown) {
    this.code = code;
    this.problem = problem;
    this.cure = cure;
    this.thrown = thrown;
  }
}

/** A place in the graph: an item of a node, or the root. */
export interface Place {
  parent: Node | undefined;
  slot: number;
}

/** Fills in a node's type and items from its value, or throws. */
export type Describe = (node: Node, walk: Walk) => void;

/** Reads each object of a graph once, into nodes. It never throws: it notes the first failure and goes on. */
export class Walk {
  readonly nodes = new Map<object, Node>();
  /** Each object in an encrypted field, with the instance that has the field. */
  readonly encrypted: { owner: Node; value: object }[] = [];
  readonly binaries: Node[] = [];
  /** True once any object was met twice. */
  hasSharing = false;
  refused: (Place & { refusal: Refusal }) | undefined;
  exceeded: (Place & { limit: keyof Limits }) | undefined;

  readonly #describe: Describe;
  readonly #limits: Limits;
  #values = 1;

  constructor(describe: Describe, limits: Limits) {
    this.#describe = describe;
    this.#limits = limits;
  }

  /** Returns the primitive, or the node for the object. */
  capture(root: unknown): unknown {
    const captured = this.#visit(root, undefined, 0, 1);
    // Encrypted fields that are left out of the record still make secret what they share with the rest.
    for (const { owner, value } of this.encrypted) {
      if (!this.nodes.has(value)) this.#visit(value, owner, -1, 1);
    }
    return captured;
  }

  /** Notes an encrypted field that is not written. */
  withhold(owner: Node, value: unknown): void {
    if (!isObject(value)) return;
    this.encrypted.push({ owner, value });
    this.hasSharing = true;
  }

  #visit(value: unknown, parent: Node | undefined, slot: number, depth: number): unknown {
    if (typeof value === 'function' || typeof value === 'symbol') {
      const refusal = new Refusal(
        'ERR_UNSERIALIZABLE',
        `A ${typeof value} cannot be stored`,
        'Remove it, or mark its field transient',
      );
      this.refused ??= { refusal, parent, slot };
    }
    if (!isObject(value)) return value;
    const known = this.nodes.get(value);
    if (known) {
      this.hasSharing = true;
      if (known.lastInside === Infinity && known.plan?.options.fromFields) {
        const refusal = new Refusal(
          'ERR_UNSERIALIZABLE',
          'An instance that fromFields makes cannot contain itself',
          'Break the cycle, or use create',
        );
        this.refused ??= { refusal, parent, slot };
      }
      return known;
    }
    const node = new Node(value, parent, slot, this.nodes.size);
    this.nodes.set(value, node);
    try {
      this.#describe(node, this);
    } catch (thrown) {
      const refusal =
        thrown instanceof Refusal
          ? thrown
          : new Refusal(
              'ERR_UNSERIALIZABLE',
              'Reading a value threw an error',
              'See revealSensitiveCause()',
              thrown,
            );
      this.refused ??= { refusal, parent, slot };
    }
    if (!node.isLeaf) this.#visitItems(node, depth);
    else if (node.tag === Tag.binary) this.binaries.push(node);
    node.lastInside = this.nodes.size - 1;
    return node;
  }

  #visitItems(node: Node, depth: number): void {
    const { items, privacy } = node;
    this.#values += items.length;
    if (depth > this.#limits.maxDepth || this.#values > this.#limits.maxValues) {
      this.exceeded ??= {
        limit: depth > this.#limits.maxDepth ? 'maxDepth' : 'maxValues',
        parent: node.parent,
        slot: node.slot,
      };
      node.items = [];
      return;
    }
    for (let slot = 0; slot < items.length; slot++) {
      const item = items[slot];
      if (typeof item === 'string' || typeof item === 'number') continue;
      if (privacy?.[slot] && isObject(item)) this.encrypted.push({ owner: node, value: item });
      items[slot] = this.#visit(item, node, slot, depth + 1);
    }
  }
}
