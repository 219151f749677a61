import { isObject, putProperty } from '../graph/properties.js';
import { redactForLogger } from '../graph/views/redact-for-logger.js';

/** Where winston keeps the arguments that followed the message. */
const SPLAT = Symbol.for('splat');

type Entry = Record<string | symbol, unknown>;

/**
 * A winston format that hides marked fields. Put it first, so that no other format sees them.
 *
 * @example createLogger({ format: format.combine(hideMarkedFields, format.json()) });
 */
export const hideMarkedFields = {
  transform<T extends object>(info: T): T {
    const entry = info as Entry;
    const splat = (entry[SPLAT] ?? []) as unknown[];
    const [redacted, hiddenSplat] = redactForLogger([entry, splat]) as [unknown, unknown[]];
    // The entry may be the application's own object, so it is never written to.
    const copy = redacted === entry ? shallowCopy(entry) : asEntry(redacted, entry);
    for (const symbol of Object.getOwnPropertySymbols(entry)) copy[symbol] = entry[symbol];
    if (SPLAT in entry) copy[SPLAT] = hiddenSplat;
    if (isObject(splat[0])) hideSpread(entry, splat[0] as Entry, hiddenSplat[0], copy);
    return copy as T;
  },
};

function shallowCopy(entry: Entry): Entry {
  return Object.create(Object.getPrototypeOf(entry), Object.getOwnPropertyDescriptors(entry));
}

/** An entry that is secret as a whole has become a placeholder. A marked class may hide `level` too. */
function asEntry(redacted: unknown, entry: Entry): Entry {
  const copy = isObject(redacted) ? (redacted as Entry) : { message: redacted };
  copy.level = entry.level;
  return copy;
}

/** In `logger.info('text', user)`, winston has copied the user's fields into the entry, without their class. */
function hideSpread(entry: Entry, meta: Entry, hiddenMeta: unknown, copy: Entry): void {
  const hidden = (isObject(hiddenMeta) ? hiddenMeta : {}) as Entry;
  for (const name of [...Object.keys(meta), 'stack', 'cause']) {
    const wasCopied = Object.hasOwn(entry, name) && Object.is(entry[name], meta[name]);
    if (!wasCopied || name === 'level') continue;
    if (name in hidden) putProperty(copy, name, hidden[name]);
    else delete copy[name];
  }
  // It also appends a field named `message` to the text.
  const { message } = entry;
  if (!meta.message || hidden.message === meta.message || typeof message !== 'string') return;
  const appended = ` ${String(meta.message)}`;
  if (message.endsWith(appended)) copy.message = message.slice(0, -appended.length);
}
