// The rule for objects. Records, logs and error paths all go by it.
//
//   An object is secret if an encrypted field holds it, or a secret object does.
//   The one exception is a reference back: to an instance that every path from the root to the holder passes through.
//
// Both sentences speak of the graph alone, so the order of fields decides nothing.
// secret-fields.ts says which fields are encrypted.
import { Dominators } from './dominators.js';
import type { ObjectGraph } from './object-graph.js';

/** For each object of the graph, 1 if it is secret. */
export function secretObjects(graph: ObjectGraph): Uint8Array {
  const secret = new Uint8Array(graph.size);
  const isInstance = new Uint8Array(graph.size);
  for (const object of graph.instances) isInstance[object] = 1;
  const dominators = new Dominators(graph);
  const found: number[] = [];

  function hide(object: number, holder: number): void {
    if (secret[object]) return;
    if (isInstance[object] && dominators.isOnEveryPath(object, holder)) return;
    secret[object] = 1;
    found.push(object);
  }

  for (let link = 0; link < graph.linkCount; link++) {
    if (graph.isEncrypted(link)) hide(graph.targetOf(link), graph.holderOf(link));
  }
  if (found.length === 0) return secret;
  const heldBy = graph.neighbours();
  for (const holder of found) {
    for (const object of heldBy(holder)) hide(object, holder);
  }
  for (const views of overlappingViews(graph.binaries)) {
    if (views.some((view) => secret[view])) for (const view of views) secret[view] = 1;
  }
  return secret;
}

/** Two views of the same memory are different objects, and still share a secret. This groups them. */
function overlappingViews(binaries: ObjectGraph['binaries']): number[][] {
  const byBuffer = new Map<ArrayBufferLike, ObjectGraph['binaries']>();
  for (const view of binaries) {
    const { buffer, length } = view.bytes;
    if (!byBuffer.has(buffer)) byBuffer.set(buffer, []);
    if (length > 0) byBuffer.get(buffer)!.push(view);
  }
  const groups: number[][] = [];
  for (const views of byBuffer.values()) {
    let end = 0;
    for (const { object, bytes } of views.sort((a, b) => a.bytes.byteOffset - b.bytes.byteOffset)) {
      if (bytes.byteOffset >= end) groups.push([]);
      groups.at(-1)!.push(object);
      end = Math.max(end, bytes.byteOffset + bytes.length);
    }
  }
  return groups;
}
