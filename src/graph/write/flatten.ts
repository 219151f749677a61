import { type Limits, limitError } from '../../base/limits.js';
import type { ClassPlan } from '../../classes/plan.js';
import type { Trees } from '../../record/trees.js';
import { Tag } from '../tags.js';
import { type Node, Privacy } from './node.js';
import { TreeWriter } from './tree-writer.js';

export interface Flattened extends Trees {
  /** Every class in either tree. */
  classes: ClassPlan[];
}

/**
 * Nodes → trees, in one pass. A secret value leaves a `secret` tag in the clear tree and goes to the secret tree,
 * where all that it contains follows it. Nothing in the clear tree depends on what the secret tree holds.
 */
export function flatten(root: unknown, allSecret: boolean, limits: Limits): Flattened {
  const flattener = new Flattener(limits);
  flattener.write(root, flattener.clear, allSecret ? Privacy.marked : Privacy.clear);
  flattener.checkSize();
  return flattener;
}

/** Blobs are views of the caller's memory until this copies them. Call it before waiting. */
export function copyBlobs({ clear, secret }: Trees): void {
  for (const tree of [clear, secret]) tree.blobs = tree.blobs.map((blob) => new Uint8Array(blob));
}

class Flattener implements Flattened {
  readonly clear = new TreeWriter();
  readonly secret = new TreeWriter();
  readonly classes: ClassPlan[] = [];
  readonly #limits: Limits;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Stops early on data that is far too large; the record's exact size is checked later. */
  checkSize(): void {
    const { maxBytes } = this.#limits;
    if (this.clear.leastBytes > maxBytes || this.secret.leastBytes > maxBytes)
      throw limitError('maxBytes', this.#limits);
  }

  write(item: unknown, tree: TreeWriter, privacy: Privacy): void {
    const node = typeof item === 'object' ? (item as Node | null) : null;
    if (tree === this.clear) {
      if (privacy !== Privacy.clear || (node && (node.secretScope || node.tree === this.secret))) {
        tree.put(Tag.secret);
        tree = this.secret;
      }
    } else if (privacy === Privacy.marked) {
      // Tells a reader without this mark that the field is a secret in its own right.
      tree.put(Tag.secret);
    }

    if (!node) return tree.primitive(item);
    if (!node.tree) return this.#writeNode(node, tree);
    tree.put(node.tree === tree ? Tag.reference : Tag.clearReference);
    tree.put(node.index);
  }

  #writeNode(node: Node, tree: TreeWriter): void {
    const { items, names, plan, privacy } = node;
    node.tree = tree;
    node.index = tree.objectCount++;
    tree.put(node.tag);
    if (node.isLeaf) {
      for (const part of items) {
        if (typeof part === 'object') tree.blob(part as Uint8Array);
        else tree.primitive(part);
      }
      return;
    }
    if (plan) {
      const known = this.classes.indexOf(plan);
      tree.put(known < 0 ? this.classes.push(plan) - 1 : known);
    }
    if (names) tree.shape(names);
    else tree.put(items.length);
    for (let slot = 0; slot < items.length; slot++)
      this.write(items[slot], tree, privacy ? privacy[slot]! : Privacy.clear);
  }
}
