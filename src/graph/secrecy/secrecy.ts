// Decides what is secret: everything that an encrypted field reaches, whichever field the walk met first.
import { Node } from '../write/node.js';
import type { Walk } from '../write/walk.js';

/** Sets `secretScope` on each node that an encrypted field reaches. */
export function markSecrets(walk: Walk): void {
  for (const { owner, value } of walk.encrypted) spread(walk.nodes.get(value)!, owner);
  markOverlappingBytes(walk.binaries);
}

/**
 * The one exception is a reference back to an instance that encloses the field. An object that two fields share
 * gets a scope that encloses both, and is followed again: a reference that was harmless for one may not be for the other.
 */
function spread(start: Node, owner: Node): void {
  const pending = [start, owner];
  while (pending.length > 0) {
    let scope = pending.pop()!;
    const node = pending.pop()!;
    if (node.plan && node.encloses(scope)) continue;
    if (node.secretScope) {
      if (node.secretScope.encloses(scope)) continue;
      while (scope.parent && !scope.encloses(node.secretScope)) scope = scope.parent;
      if (scope === node.secretScope) continue;
    }
    node.secretScope = scope;
    for (const item of node.items) if (item instanceof Node) pending.push(item, scope);
  }
}

/** Two views of the same bytes are different objects, and still share a secret. */
function markOverlappingBytes(binaries: readonly Node[]): void {
  const bytesOf = (node: Node): Uint8Array => node.items[1] as Uint8Array;
  const byBuffer = new Map<ArrayBufferLike, Node[]>();
  for (const node of binaries) {
    const { buffer, length } = bytesOf(node);
    if (length > 0 && !byBuffer.get(buffer)?.push(node)) byBuffer.set(buffer, [node]);
  }
  for (const views of byBuffer.values()) {
    views.sort((a, b) => bytesOf(a).byteOffset - bytesOf(b).byteOffset);
    // Each run of overlapping views is secret if any of them is.
    for (let first = 0, next = 0; first < views.length; first = next) {
      let end = 0;
      do {
        const { byteOffset, length } = bytesOf(views[next++]!);
        end = Math.max(end, byteOffset + length);
      } while (next < views.length && bytesOf(views[next]!).byteOffset < end);
      const run = views.slice(first, next);
      const scope = run.find((view) => view.secretScope)?.secretScope;
      for (const view of run) view.secretScope ??= scope;
    }
  }
}
