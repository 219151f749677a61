// What src/graph and src/record hand each other. docs/format.md gives the grammar of the tokens.
import { equalBytes } from '@noble/ciphers/utils.js';

export type Token = null | boolean | number | string;

/** Tokens come in pages, so that a large tree never needs one large array. All but the last are full. */
export const PAGE_TOKENS = 4096;

/** A tree, flattened parent first. Binary data stands apart, in the order in which the tokens use it. */
export interface Tree {
  /** The first pages, if they were encoded as they filled. Then `pages` has the rest. */
  encodedPages?: Uint8Array[] | undefined;
  pages: Token[][];
  blobs: Uint8Array[];
}

/** A stored tree, decoded as it is read. Each method returns undefined at the end. */
export interface TreeSource {
  readonly tokenCount: number;
  nextPage(): Token[] | undefined;
  /** A copy, in memory of its own. */
  nextBlob(): Uint8Array | undefined;
}

export interface Trees<T = Tree> {
  clear: T;
  secret: T;
}

export function sameTree(a: Tree, b: Tree): boolean {
  return (
    sameItems(a.pages, b.pages, (page, other) => sameItems(page, other, Object.is)) &&
    sameItems(a.blobs, b.blobs, equalBytes)
  );
}

function sameItems<T>(a: readonly T[], b: readonly T[], same: (a: T, b: T) => boolean): boolean {
  return a.length === b.length && a.every((item, index) => same(item, b[index]!));
}
