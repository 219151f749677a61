/** Why a call failed. Codes are stable; messages are not. */
export type ErrorCode =
  | 'ERR_CLASS_NOT_ALLOWED'
  | 'ERR_CLASS_VERSION'
  | 'ERR_KEY_NOT_FOUND'
  | 'ERR_KEY_MISMATCH'
  | 'ERR_KEY_INVALID'
  | 'ERR_KEY_ERASED'
  | 'ERR_KEY_PROVIDER'
  | 'ERR_KEY_IN_USE'
  | 'ERR_AUTHENTICATION'
  | 'ERR_EXPIRED'
  | 'ERR_MALFORMED'
  | 'ERR_UNSUPPORTED_FORMAT'
  | 'ERR_TYPE_MISMATCH'
  | 'ERR_VALIDATION'
  | 'ERR_UNSERIALIZABLE'
  | 'ERR_LIMIT'
  | 'ERR_STORAGE'
  | 'ERR_TIMEOUT'
  | 'ERR_SESSION_ENDED'
  | 'ERR_REFRESH_PAUSED'
  | 'ERR_USAGE';

interface ErrorDetails {
  path?: string;
  cause?: unknown;
  sensitiveCause?: unknown;
}

const BRAND = Symbol.for('sealpack.error');

/** Every error that sealpack raises. It holds no key and no field value, so it is safe to log. */
export class SealpackError extends Error {
  /** What went wrong. Branch on this, not on the message. */
  readonly code: ErrorCode;
  /** Where in the value it went wrong, such as `Session.cart[2].onChange`. */
  declare readonly path?: string;
  readonly #sensitiveCause: unknown;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined);
    this.code = code;
    if (details.path !== undefined) this.path = details.path;
    this.#sensitiveCause = details.sensitiveCause;
  }

  /**
   * What your hook or getter threw, or the issues that your schema found. These may quote decrypted
   * values, so they are kept out of `cause`, which loggers print.
   */
  revealSensitiveCause(): unknown {
    return this.#sensitiveCause;
  }

  /** Also recognises errors from another copy of this package. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return typeof value === 'object' && value !== null && BRAND in value;
  }

  static {
    Object.defineProperties(this.prototype, {
      name: { value: 'SealpackError', writable: true, configurable: true },
      [BRAND]: { value: true },
    });
  }
}

export function usageError(message: string): SealpackError {
  return new SealpackError('ERR_USAGE', message);
}

export function malformed(reason: string): SealpackError {
  return new SealpackError('ERR_MALFORMED', `This is not a whole sealpack record: ${reason}.`);
}

/** Wraps the error of a database or a file system. `what` failed. */
export function storageError(what: string, cause: unknown): SealpackError {
  if (cause instanceof SealpackError) return cause;
  // A driver's error may carry the command or the row, so only its code and message are passed on.
  const { code, message } = Object(cause) as { code?: unknown; message?: unknown };
  const reason = escapeControls(String(message || code || 'no reason given'));
  const plain = Object.assign(new Error(reason), code === undefined ? {} : { code });
  return new SealpackError('ERR_STORAGE', `${what} failed: ${reason}`, {
    cause: plain,
    sensitiveCause: cause,
  });
}

/** True if the fault lies in one record, and not in a store, a key provider or the call. */
export function isBadRecord(error: unknown): error is SealpackError {
  const elsewhere: ErrorCode[] = [
    'ERR_STORAGE',
    'ERR_KEY_PROVIDER',
    'ERR_KEY_INVALID',
    'ERR_TIMEOUT',
    'ERR_REFRESH_PAUSED',
    'ERR_SESSION_ENDED',
    'ERR_KEY_IN_USE',
    'ERR_USAGE',
  ];
  return error instanceof SealpackError && !elsewhere.includes(error.code);
}

export function hasCode(error: unknown, code: ErrorCode): error is SealpackError {
  return error instanceof SealpackError && error.code === code;
}

/** Escapes what a terminal or a log viewer would act on: controls, line separators and bidi overrides. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

/** Quotes a name that may have come from an attacker. */
export function quote(name: string): string {
  return escapeControls(JSON.stringify(name.length > 128 ? `${name.slice(0, 128)}…` : name));
}
