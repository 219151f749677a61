import { SealpackError } from '../base/errors.js';

/** The same code from every wrapper, so that callers can tell a bad keyring from an outage. */
export function unwrapRefused(reason: string): SealpackError {
  return new SealpackError('ERR_KEY_INVALID', `The key does not unwrap: ${reason}.`);
}

export function doesNotUnwrap(secretName: string): SealpackError {
  return unwrapRefused(`the ${secretName} is another one, or the entry or its id was changed`);
}
