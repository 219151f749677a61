// The walk's draft → the clear tree and the secret tree. It runs no user code and decides nothing: it moves each
// encrypted field and each secret object to the secret tree, and leaves a `secret` tag in its place.
import type { Limits } from '../../base/limits.js';
import { PAGE_TOKENS, type Token, type Trees } from '../../record/trees.js';
import { BUILT_IN_BY_TAG } from '../built-ins.js';
import { Tag, isTag } from '../tags.js';
import { TreeWriter } from './tree-writer.js';

/**
 * A draft is a tree with two differences. A shape is only its number, and this token stands before a field that is
 * encrypted without being marked so in the secret tree.
 */
export const ENCLOSED_FIELD = -32;

/** Without `secretObjects`, the only secrets are what lies inside encrypted fields. */
export function split(draft: TreeWriter, secretObjects: Uint8Array | undefined, limits: Limits): Trees {
  const splitter = new Splitter(draft, secretObjects, limits);
  splitter.move(splitter.clear);
  return splitter;
}

class Splitter implements Trees {
  readonly clear: TreeWriter;
  readonly secret: TreeWriter;
  readonly #draft: TreeWriter;
  readonly #secretObjects: Uint8Array | undefined;
  /** For each object of the draft so far, its number in the clear tree, or the complement of that in the secret tree. */
  readonly #places: number[] = [];
  #clearCount = 0;
  #secretCount = 0;
  #position = 0;
  #blobCount = 0;

  constructor(draft: TreeWriter, secretObjects: Uint8Array | undefined, limits: Limits) {
    this.clear = new TreeWriter(limits);
    this.secret = new TreeWriter(limits);
    this.#draft = draft;
    this.#secretObjects = secretObjects;
  }

  #next(): Token {
    const position = this.#position++;
    return this.#draft.pages[Math.floor(position / PAGE_TOKENS)]![position % PAGE_TOKENS]!;
  }

  /** Moves the draft's next value or field to `tree`. */
  move(tree: TreeWriter): void {
    let token = this.#next();
    if (token === Tag.secret || token === ENCLOSED_FIELD) {
      if (tree === this.clear || token === Tag.secret) tree.put(Tag.secret);
      tree = this.secret;
      token = this.#next();
    }
    if (!isTag(token)) tree.put(token);
    else if (token === Tag.reference) this.#moveReference(tree);
    else if (token >= Tag.utf16) this.#movePrimitive(token, tree);
    else this.#moveObject(token, tree);
  }

  /** Goes on in the secret tree. */
  #intoSecret(tree: TreeWriter): TreeWriter {
    if (tree === this.clear) tree.put(Tag.secret);
    return this.secret;
  }

  #movePrimitive(tag: number, tree: TreeWriter): void {
    tree.put(tag);
    if (tag === Tag.literal || tag === Tag.bigint) tree.put(this.#next());
    if (tag === Tag.utf16) this.#moveBlob(tree);
  }

  #moveBlob(tree: TreeWriter): void {
    tree.blob(this.#draft.blobs[this.#blobCount++]!);
  }

  #moveReference(tree: TreeWriter): void {
    const place = this.#places[this.#next() as number]!;
    const isSecret = place < 0;
    if (isSecret) tree = this.#intoSecret(tree);
    tree.put(isSecret || tree === this.clear ? Tag.reference : Tag.clearReference);
    tree.put(isSecret ? ~place : place);
  }

  #moveObject(tag: number, tree: TreeWriter): void {
    if (this.#secretObjects?.[this.#places.length]) tree = this.#intoSecret(tree);
    this.#places.push(tree === this.clear ? this.#clearCount++ : ~this.#secretCount++);
    tree.put(tag);
    for (let left = this.#moveHead(tag, tree); left > 0; left--) this.move(tree);
    if (tag === Tag.binary) this.#moveBlob(tree);
  }

  /** Moves what stands between an object's tag and its values, and gives the number of those. */
  #moveHead(tag: number, tree: TreeWriter): number {
    if (tag === Tag.instance) tree.put(this.#next());
    if (tag === Tag.instance || tag === Tag.object || tag === Tag.bareObject) {
      const names = this.#draft.shapes[this.#next() as number]!;
      tree.shape(names);
      return names.length;
    }
    const builtIn = tag === Tag.array ? undefined : BUILT_IN_BY_TAG.get(tag);
    if (builtIn && 'build' in builtIn) return builtIn.primitiveCount;
    const count = this.#next() as number;
    tree.put(count);
    return count;
  }
}
