import { SealpackError } from '../base/errors.js';

/** The same code from every wrapper, so that callers can tell a bad keyring from an outage. */
export function doesNotUnwrap(secretName: string): SealpackError {
  const message = `The key does not unwrap: the ${secretName} is another one, or the entry or its id was changed.`;
  return new SealpackError('ERR_KEY_INVALID', message);
}
