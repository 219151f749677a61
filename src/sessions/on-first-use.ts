/**
 * Calls `make` on first use, and again after it has thrown. What it gives serves every request, so it runs in the
 * async context of this call, where it cannot pick up the tenant of the request that happens to come first.
 */
export function onFirstUse<T>(make: () => T): () => Promise<T> {
  let start: () => void;
  let made: Promise<T>;
  function prepare(): void {
    // A promise calls back in the context in which `then` was called. That needs no module of Node's.
    made = new Promise<void>((resolve) => (start = resolve)).then(attempt);
  }
  function attempt(): T {
    try {
      return make();
    } catch (error) {
      prepare();
      throw error;
    }
  }
  prepare();
  return () => {
    start();
    return made;
  };
}
