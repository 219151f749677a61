import { usageError } from './errors.js';

/** A value, at once or later. */
export type MaybePromise<T> = T | Promise<T>;

/** A call written once. It yields what may be a promise, and is resumed with the value. */
export type Steps<T> = Generator<unknown, T, unknown>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Drops a promise that cannot be waited for, so that its rejection does not end the process. */
export function abandon(promise: PromiseLike<unknown>): void {
  promise.then(undefined, () => {});
}

export function runSync<T>(steps: Steps<T>): T {
  let step = steps.next();
  while (!step.done) {
    if (isThenable(step.value)) {
      abandon(step.value);
      step = steps.throw(
        usageError('The key provider or schema returned a promise. Use the call without "Sync".'),
      );
    } else {
      step = steps.next(step.value);
    }
  }
  return step.value;
}

export async function runAsync<T>(steps: Steps<T>): Promise<T> {
  let step = steps.next();
  while (!step.done) {
    let answer = step.value;
    try {
      if (isThenable(answer)) answer = await answer;
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(answer);
  }
  return step.value;
}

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

/** Calls an `onError` listener. A listener that fails must not change the outcome of the call. */
export function notify<T>(listener: ((event: T) => unknown) | undefined, event: T): void {
  try {
    const result = listener?.(event);
    if (isThenable(result)) abandon(result);
  } catch {
    // There is nobody left to tell.
  }
}
