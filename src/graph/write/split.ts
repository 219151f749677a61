// Writes the walk's trees again, with each secret object moved to the secret tree and a `secret` tag in its place.
// It runs no user code and decides nothing.
import type { Limits } from '../../base/limits.js';
import { PAGE_TOKENS, type Token, type Trees } from '../../record/trees.js';
import { BUILT_IN_BY_TAG } from '../built-ins.js';
import { Tag, isTag } from '../tags.js';
import { TreeWriter } from './tree-writer.js';

/**
 * The walk's trees are final, but for two things: a reference has its object's number in the walk, and this token
 * stands for a field that is encrypted without being marked so in the secret tree.
 */
export const ENCLOSED_FIELD = -32;

/** `secretObjects` has a 1 for each object that is secret, by its number in the walk. */
export function split(drafts: Trees<TreeWriter>, secretObjects: Uint8Array, limits: Limits): Trees {
  const splitter = new Splitter(drafts.secret, secretObjects, limits);
  splitter.move(new Draft(drafts.clear), splitter.clear);
  splitter.clear.end();
  splitter.secret.end();
  return splitter;
}

/** Reads one of the walk's trees from its start. */
class Draft {
  readonly #tree: TreeWriter;
  #position = 0;
  #blobCount = 0;
  #shapeCount = 0;

  constructor(tree: TreeWriter) {
    this.#tree = tree;
  }

  token(): Token {
    const position = this.#position++;
    return this.#tree.pages[Math.floor(position / PAGE_TOKENS)]![position % PAGE_TOKENS]!;
  }

  blob(): Uint8Array {
    return this.#tree.blobs[this.#blobCount++]!;
  }

  shape(): readonly string[] {
    const number = this.token() as number;
    if (number === this.#shapeCount) {
      // Its first use spells out the names.
      this.#shapeCount++;
      for (let left = this.token() as number; left > 0; left--) if (this.token() === Tag.utf16) this.blob();
    }
    return this.#tree.shapes[number]!;
  }
}

class Splitter implements Trees {
  readonly clear: TreeWriter;
  readonly secret: TreeWriter;
  readonly #secretDraft: Draft;
  readonly #secretObjects: Uint8Array;
  /** For each object of the walk so far, its number in the clear tree, or the complement of that in the secret tree. */
  readonly #places: number[] = [];
  #clearCount = 0;
  #secretCount = 0;

  constructor(secretDraft: TreeWriter, secretObjects: Uint8Array, limits: Limits) {
    this.clear = new TreeWriter(limits);
    this.secret = new TreeWriter(limits);
    this.#secretDraft = new Draft(secretDraft);
    this.#secretObjects = secretObjects;
  }

  /** Moves the draft's next value or field to `tree`. */
  move(draft: Draft, tree: TreeWriter): void {
    let token = draft.token();
    if (token === Tag.secret || token === ENCLOSED_FIELD) {
      if (tree === this.clear || token === Tag.secret) tree.put(Tag.secret);
      tree = this.secret;
      draft = this.#secretDraft;
      token = draft.token();
    }
    if (!isTag(token)) tree.put(token);
    else if (token === Tag.reference) this.#moveReference(draft, tree);
    else if (token >= Tag.utf16) this.#movePrimitive(token, draft, tree);
    else this.#moveObject(token, draft, tree);
  }

  /** Goes on in the secret tree. */
  #intoSecret(tree: TreeWriter): TreeWriter {
    if (tree === this.clear) tree.put(Tag.secret);
    return this.secret;
  }

  #movePrimitive(tag: number, draft: Draft, tree: TreeWriter): void {
    tree.put(tag);
    if (tag === Tag.literal || tag === Tag.bigint) tree.put(draft.token());
    if (tag === Tag.utf16) tree.blob(draft.blob());
  }

  #moveReference(draft: Draft, tree: TreeWriter): void {
    const place = this.#places[draft.token() as number]!;
    const isSecret = place < 0;
    if (isSecret) tree = this.#intoSecret(tree);
    tree.put(isSecret || tree === this.clear ? Tag.reference : Tag.clearReference);
    tree.put(isSecret ? ~place : place);
  }

  #moveObject(tag: number, draft: Draft, tree: TreeWriter): void {
    if (this.#secretObjects[this.#places.length]) tree = this.#intoSecret(tree);
    this.#places.push(tree === this.clear ? this.#clearCount++ : ~this.#secretCount++);
    tree.put(tag);
    for (let left = this.#moveHead(tag, draft, tree); left > 0; left--) this.move(draft, tree);
    if (tag === Tag.binary) tree.blob(draft.blob());
  }

  /** Moves what stands between an object's tag and its values, and gives the number of those. */
  #moveHead(tag: number, draft: Draft, tree: TreeWriter): number {
    if (tag === Tag.instance) tree.put(draft.token());
    if (tag === Tag.instance || tag === Tag.object || tag === Tag.bareObject) {
      const names = draft.shape();
      tree.shape(names);
      return names.length;
    }
    const builtIn = tag === Tag.array ? undefined : BUILT_IN_BY_TAG.get(tag);
    if (builtIn && 'build' in builtIn) return builtIn.primitiveCount;
    const count = draft.token() as number;
    tree.put(count);
    return count;
  }
}
