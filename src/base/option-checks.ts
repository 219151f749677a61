import { quote, usageError } from './errors.js';

/** Refuses unknown option names, so that a misspelt `context` or `encrypted` cannot pass unnoticed. */
export function checkOptionNames(options: unknown, known: readonly string[], owner: string): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw usageError(`${owner} takes its options as an object: { ${known.join(', ')} }.`);
  }
  for (const name in options) {
    if (!known.includes(name)) {
      throw usageError(`${owner} has no option ${quote(name)}. Its options are ${known.join(', ')}.`);
    }
  }
}

/** Checks an optional length of time. */
export function checkDuration(value: unknown, name: string, { orZero = false } = {}): void {
  if (value === undefined || (orZero && value === 0)) return;
  if (typeof value !== 'number' || !Number.isFinite(value) || value <= 0) {
    throw usageError(`${name} must be a positive number of milliseconds.`);
  }
}

/** Checks an optional callback. */
export function checkFunction(value: unknown, name: string): void {
  if (value !== undefined && typeof value !== 'function') throw usageError(`${name} must be a function.`);
}

/** Checks a collaborator by its methods, which also holds for one from another copy of a package. */
export function checkMethods(value: unknown, methods: readonly string[], advice: string): void {
  const candidate = value as Record<string, unknown> | null | undefined;
  if (!methods.every((method) => typeof candidate?.[method] === 'function')) throw usageError(advice);
}
