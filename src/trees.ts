// What src/graph and src/record hand each other. docs/format.md gives the grammar of the tokens.
import { equalBytes } from '@noble/ciphers/utils.js';

export type Token = null | boolean | number | string;

/** A tree, flattened parent first. Binary data stands apart, in the order in which the tokens use it. */
export interface Tree {
  tokens: Token[];
  blobs: Uint8Array[];
}

export interface Trees {
  clear: Tree;
  secret: Tree;
}

export function sameTree(a: Tree, b: Tree): boolean {
  return (
    a.tokens.length === b.tokens.length &&
    a.tokens.every((token, index) => Object.is(token, b.tokens[index])) &&
    a.blobs.every((blob, index) => equalBytes(blob, b.blobs[index]!))
  );
}
