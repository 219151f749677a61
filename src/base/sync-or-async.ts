import { usageError } from './errors.js';

/** A value, at once or later. */
export type MaybePromise<T> = T | Promise<T>;

/** A call written once. It yields what may be a promise, and is resumed with the value. */
export type Steps<T> = Generator<unknown, T, unknown>;

/** A promise that knows what to tell a Sync call, which cannot wait for it. */
export type Explained<T> = Promise<T> & { syncError?: (() => Error) | undefined };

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
        (step.value as Explained<unknown>).syncError?.() ??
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
