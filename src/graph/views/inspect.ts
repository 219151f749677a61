// What can be learnt from a record without a key.
import { DEFAULT_LIMITS, type Limits, resolveLimits } from '../../base/limits.js';
import { checkOptionNames } from '../../base/option-checks.js';
import type { SuiteName } from '../../crypto/suites.js';
import { parseEnvelope } from '../../record/envelope.js';
import { clearView } from './plain-view.js';
import { type RecordInput, recordBytes } from './record-input.js';

/** What `inspect` sees. None of it is authenticated. */
export interface RecordInfo {
  keyId: string;
  suite: SuiteName;
  /** Every class in the record, those inside encrypted fields too. */
  classes: string[];
  expiresAt?: Date;
  /** Instances as plain objects, with `[encrypted]` in place of each secret value. */
  clear: unknown;
}

// Anyone can forge what inspect reads, so it builds fewer values than a read does.
const INSPECT_LIMITS: Limits = { ...DEFAULT_LIMITS, maxValues: 250_000 };

/**
 * Shows what someone without a key can see. It is NOT authenticated: never decide anything on it.
 * `limits.maxValues` is 250,000 here, unless you give another.
 */
export function inspect(record: RecordInput, options: { limits?: Partial<Limits> } = {}): RecordInfo {
  checkOptionNames(options, ['limits'], 'inspect');
  const limits = resolveLimits(options.limits, INSPECT_LIMITS);
  const envelope = parseEnvelope(recordBytes(record, limits));
  return {
    keyId: envelope.keyId,
    suite: envelope.suite.name,
    classes: envelope.classes.map(({ name }) => name),
    ...(envelope.expiresAt !== undefined && { expiresAt: new Date(envelope.expiresAt) }),
    clear: clearView(envelope, limits),
  };
}
