// Opens a record as plain data and prints it. No class is loaded, so no class code runs.
import { SealpackError, hasCode } from '../../base/errors.js';
import { toJson } from '../../graph/views/json-view.js';
import { type RecordInput, peek } from '../../graph/views/record-input.js';
import type { Context } from '../../record/context.js';
import type { Serializer } from '../../serializer.js';
import { isTenantKeyId } from '../../tenants/record.js';
import { type OutputOptions, print, printNotice } from '../output.js';

function tenantHint(keyId: string, tenant: string | undefined): string {
  if (tenant === undefined) return isTenantKeyId(keyId) ? " It is a tenant's key: give --tenant." : '';
  return isTenantKeyId(keyId)
    ? " It is another tenant's, or was retired."
    : " It is no tenant's key: leave out --tenant.";
}

export async function printContent(
  options: OutputOptions & { tenant?: string },
  serializer: Serializer,
  record: RecordInput,
  context: Context | undefined,
): Promise<void> {
  const { keyId, suite, classes, expiresAt } = peek(record);
  const { root } = await serializer.readPlain(record, { context }).catch((error: unknown) => {
    if (!hasCode(error, 'ERR_KEY_NOT_FOUND')) throw error;
    throw new SealpackError(error.code, error.message + tenantHint(keyId, options.tenant));
  });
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
