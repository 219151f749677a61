import type { ObjectGraph } from './object-graph.js';

/** Answers whether every path from the root to one object passes through another. */
export class Dominators {
  readonly #graph: ObjectGraph;
  /** For each object, the nearest other one that all paths to it pass through. Worked out at first need. */
  #nearest: Int32Array | undefined;

  constructor(graph: ObjectGraph) {
    this.#graph = graph;
  }

  /** An object is on every path to itself. */
  isOnEveryPath(outer: number, inner: number): boolean {
    if (outer === 0 || outer === inner) return true;
    // `inner` was reached before `outer` was.
    if (outer > inner) return false;
    this.#nearest ??= nearestDominators(this.#graph);
    let object = inner;
    while (object > outer) object = this.#nearest[object]!;
    return object === outer;
  }
}

/**
 * The usual iteration: start from each object's first holder, then move it up to where it meets each
 * other holder, until nothing moves. An object's dominators have lower numbers than it has.
 */
function nearestDominators(graph: ObjectGraph): Int32Array {
  const nearest = new Int32Array(graph.size);
  for (let link = graph.linkCount - 1; link >= 0; link--)
    nearest[graph.targetOf(link)] = graph.holderOf(link);
  nearest[0] = 0;

  function meetingPoint(a: number, b: number): number {
    while (a !== b) {
      if (a > b) a = nearest[a]!;
      else b = nearest[b]!;
    }
    return a;
  }

  let moved = true;
  while (moved) {
    moved = false;
    for (let link = 0; link < graph.linkCount; link++) {
      const object = graph.targetOf(link);
      const met = meetingPoint(nearest[object]!, graph.holderOf(link));
      moved ||= met !== nearest[object];
      nearest[object] = met;
    }
  }
  return nearest;
}
