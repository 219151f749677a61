// Importing this captures the warnings of a test file, so that none is printed.
import { beforeEach, vi } from 'vitest';

export const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
beforeEach(() => void warn.mockClear());
export const warnings = () => warn.mock.calls.map(([message, { code }]) => ({ code, message }));
