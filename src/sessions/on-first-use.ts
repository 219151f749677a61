/**
 * For an option that may be a function. That is called on first use, because a framework's build imports an
 * application's modules with no key set. Any other value is checked at once.
 */
export function onFirstUse<T extends object, R>(option: T | (() => T), prepare: (value: T) => R): () => R {
  let prepared = typeof option === 'function' ? undefined : prepare(option);
  return () => (prepared ??= prepare((option as () => T)()));
}
