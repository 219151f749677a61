// The shape of a store, as express-session and @fastify/session call it.

// The frameworks each declare their own session and request types, which applications extend.
// oxlint-disable-next-line typescript/no-explicit-any
export type Framework = any;

export type Callback = (error: Framework, result?: Framework) => void;

export function reply<T>(result: Promise<T>, callback: Callback | undefined): Promise<T> {
  if (!callback) return result;
  // On a later tick, so that an exception in the callback is not taken for the store's.
  return result.then(
    (value) => {
      process.nextTick(callback, null, value);
      return value;
    },
    (error: unknown) => process.nextTick(callback, error) as T,
  );
}

/** True for a framework's session object, as opposed to data that a program passes to the store itself. */
export function isFrameworkSession(session: Framework): boolean {
  return typeof session?.save === 'function';
}
