// Opens a record as plain data and prints it. No class is loaded, so no class code runs.
import { toJson } from '../../graph/views/json-view.js';
import { type RecordInput, peek } from '../../graph/views/record-forms.js';
import type { Context } from '../../record/context.js';
import type { Serializer } from '../../serializer.js';
import { type OutputOptions, print, printNotice } from '../output.js';

export async function printContent(
  options: OutputOptions,
  serializer: Serializer,
  record: RecordInput,
  context: Context | undefined,
): Promise<void> {
  const { root } = await serializer.readPlain(record, { context });
  const { keyId, suite, classes, expiresAt } = peek(record);
  const value = toJson(root, serializer.limits);
  const expiry = expiresAt === undefined ? undefined : new Date(expiresAt);
  const expired = expiresAt !== undefined && serializer.now() >= expiresAt;
  const about = {
    keyId,
    suite: suite.name,
    classes: classes.map(({ name }) => name),
    expiresAt: expiry,
    expired,
  };
  print({ json: true }, options.json ? { ...about, value } : value, []);
  if (expired) {
    const message = `This record expired at ${expiry!.toISOString()}, so your application no longer reads it.`;
    printNotice(options, 'SEALPACK_EXPIRED', message);
  }
}
