/** Follows a depth-first walk, and finds each cycle from whichever of its objects the walk enters it. */
export class Cycles {
  /** The objects from the root to where the walk is, by depth. */
  readonly #open: number[] = [];
  /** For an object on a cycle, one further out that it leads back to. */
  readonly #leadsBackTo = new Map<number, number>();

  enter(object: number, depth: number): void {
    this.#open[depth - 1] = object;
  }

  /**
   * Call it when the open object at `depth` holds one that was met before. If that closes a cycle, this gives
   * the outermost object on it: all open objects from there on lie on the cycle.
   */
  meetAgain(object: number, depth: number): number | undefined {
    let outermost = object;
    while (this.#leadsBackTo.has(outermost)) outermost = this.#leadsBackTo.get(outermost)!;
    const start = this.#open.lastIndexOf(outermost, depth - 1);
    if (start < 0) return undefined;
    for (let at = start + 1; at < depth; at++) this.#leadsBackTo.set(this.#open[at]!, outermost);
    return outermost;
  }
}
