import { expect, vi } from 'vitest';
import { inspect, redact } from '../../src/index.js';
import { SECRET, errorOf, holds, printed, serializerFor } from '../support/setup.js';

vi.spyOn(process, 'emitWarning').mockImplementation(() => {});

function expectHiddenFromLogs(value) {
  expect(printed(value) + printed(redact(value))).not.toContain(SECRET);
}

/** Checks that no record or log shows the secret, also after a read. Gives the clear fields and what was read. */
export function written(value, allow) {
  const serializer = serializerFor(allow);
  const record = serializer.serializeSync(value);
  const read = serializer.deserializeSync(record);
  expect(holds(record, SECRET)).toBe(false);
  expect(holds(serializer.serializeSync(read), SECRET)).toBe(false);
  [value, read].forEach(expectHiddenFromLogs);
  const fields = Object.entries(inspect(record).clear);
  return { read, clear: Object.fromEntries(fields.filter(([, item]) => item !== '[encrypted]')) };
}

/** Checks that the write fails, and that neither the error nor a log shows the secret. Gives the message. */
export function refusal(value, allow) {
  const error = errorOf(() => serializerFor(allow).serializeSync(value));
  [value, error].forEach(expectHiddenFromLogs);
  return error.message;
}
