// How sealpack tells of a problem that fails no call.
import { abandon, isThenable } from './sync-or-async.js';

/** Calls an `onError` listener. A listener that fails must not change the outcome of the call. */
export function notify<T>(listener: ((event: T) => unknown) | undefined, event: T): void {
  try {
    const result = listener?.(event);
    if (isThenable(result)) abandon(result);
  } catch {
    // There is nobody left to tell.
  }
}

/** A warning's code is as stable as an error's. */
export type WarningCode = `SEALPACK_${string}`;

const MAX_REMEMBERED_WARNINGS = 1000;
const warned = new Set<string>();

/** Warns once for each message. The message names the fix, and holds no key and no field value. */
export function warnOnce(code: WarningCode, message: string): void {
  if (warned.has(message)) return;
  if (warned.size >= MAX_REMEMBERED_WARNINGS) warned.clear();
  warned.add(message);
  const host = globalThis.process;
  try {
    host.emitWarning(message, { type: 'SealpackWarning', code });
  } catch {
    // Browsers have no process, and edge runtimes have one whose methods throw.
    console.warn(`[${code}] SealpackWarning: ${message}`);
  }
}
