/** Runs one request's calls on its session one after another, so that each starts from what the last one stored. */
export class Turns {
  #last: Promise<unknown> | undefined;

  get isIdle(): boolean {
    return this.#last === undefined;
  }

  /** With nothing under way, `action` starts at once. */
  take<T>(action: () => Promise<T>): Promise<T> {
    const turn = this.#last ? this.#last.then(action, action) : action();
    const finish = (): void => {
      if (this.#last === turn) this.#last = undefined;
    };
    this.#last = turn;
    turn.then(finish, finish);
    return turn;
  }
}
