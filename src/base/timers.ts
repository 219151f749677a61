// The rule: a timer keeps the process alive while a caller waits for it, and not for work in the background.
// Otherwise a call that hangs would end the process without a word, where it should end in its error.

const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface TimerOptions {
  /** Nobody waits for this timer, so it does not keep the process alive. */
  background?: boolean;
}

function startTimer(
  milliseconds: number,
  fire: () => void,
  options?: TimerOptions,
): ReturnType<typeof setTimeout> {
  const timer = setTimeout(fire, Math.min(milliseconds, LONGEST_TIMER_MS));
  if (options?.background) timer.unref?.();
  return timer;
}

/** Settles like `promise`, or with `late()` after `milliseconds`. */
export function within<T>(
  milliseconds: number,
  promise: Promise<T>,
  late: () => T | Promise<T>,
  options?: TimerOptions,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => {
      try {
        resolve(late());
      } catch (error) {
        reject(error);
      }
    };
    const timer = startTimer(milliseconds, giveUp, options);
    promise.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error: unknown) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}

/** Keeps the process alive until `promise` settles: for a caller that now waits for work in the background. */
export function keepAlive<T>(promise: Promise<T>): Promise<T> {
  const timer = startTimer(LONGEST_TIMER_MS, () => {});
  return promise.finally(() => clearTimeout(timer));
}

export function sleep(milliseconds: number, options?: TimerOptions): Promise<void> {
  return new Promise((resolve) => startTimer(milliseconds, resolve, options));
}

/** Settles like `promise`, or rejects with the signal's reason when it aborts. */
export function unlessAborted<T>(signal: AbortSignal, promise: Promise<T>): Promise<T> {
  const outcome = new Promise<T>((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason);
    signal.addEventListener('abort', onAbort, { once: true });
    promise.finally(() => signal.removeEventListener('abort', onAbort)).then(resolve, reject);
  });
  // The timer of AbortSignal.timeout does not keep the process alive.
  return keepAlive(outcome);
}
