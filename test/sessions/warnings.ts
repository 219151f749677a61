import { afterAll, beforeAll, vi } from 'vitest';

/** Keeps the warnings that refused logins and revocations cause out of the output. Returns their codes so far. */
export function captureSessionWarnings() {
  const codes = [];
  let spy;
  beforeAll(() => {
    const emit = process.emitWarning;
    spy = vi.spyOn(process, 'emitWarning').mockImplementation((message, options) => {
      if (['SEALPACK_LOGIN_REVOKED', 'SEALPACK_NO_USER'].includes(options?.code)) codes.push(options.code);
      else emit(message, options);
    });
  });
  afterAll(() => spy.mockRestore());
  return codes;
}
