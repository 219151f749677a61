import { SealpackError, usageError } from './errors.js';
import { checkOptionNames } from './option-checks.js';

/** Bounds on one record. They are the same for writing and reading. */
export interface Limits {
  /** Size of a record in bytes, also after decompression. Default 64 MiB. */
  maxBytes: number;
  /** Nesting of objects and collections. Default 256; more than 1,500 counts as 1,500. */
  maxDepth: number;
  /** Number of values. Default 4,000,000. */
  maxValues: number;
}

export const DEFAULT_LIMITS: Limits = { maxBytes: 64 * 1024 * 1024, maxDepth: 256, maxValues: 4_000_000 };

// Depth stays where neither direction can overflow the stack; sizes stay within the format's 32-bit lengths.
const CEILINGS: Limits = { maxBytes: 2 ** 31 - 1, maxDepth: 1500, maxValues: 2 ** 31 - 1 };
const NAMES = ['maxBytes', 'maxDepth', 'maxValues'] as const;

export function resolveLimits(given: Partial<Limits> = {}, defaults: Limits = DEFAULT_LIMITS): Limits {
  checkOptionNames(given, NAMES, 'limits');
  const limits = { ...defaults };
  for (const name of NAMES) {
    const value = given[name] ?? defaults[name];
    if (!Number.isInteger(value) || value < 1) throw usageError(`limits.${name} must be a positive integer.`);
    limits[name] = Math.min(value, CEILINGS[name]);
  }
  return limits;
}

export function limitError(name: keyof Limits, limits: Limits, path?: string): SealpackError {
  const place = path === undefined ? '' : ` (at ${path})`;
  const fix = limits[name] < CEILINGS[name] ? 'Raise it if such data is expected' : 'It cannot be raised';
  const message = `The data is past limits.${name} = ${limits[name]}${place}. ${fix}.`;
  return new SealpackError('ERR_LIMIT', message, { path });
}
