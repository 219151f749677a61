/** Settles like `promise`, or with `late()` after `milliseconds`. The timer keeps no process alive. */
export function within<T>(milliseconds: number, promise: Promise<T>, late: () => T): Promise<T> {
  let timer: ReturnType<typeof setTimeout>;
  const deadline = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, Math.min(milliseconds, 2 ** 31 - 1));
    timer.unref?.();
  });
  return Promise.race([promise, deadline.then(late)]).finally(() => clearTimeout(timer));
}

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
