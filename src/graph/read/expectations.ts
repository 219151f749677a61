// The `type` and `schema` options.
import { SealpackError, quote, usageError } from '../../base/errors.js';
import { checkMethods } from '../../base/option-checks.js';
import { type MaybePromise, isThenable } from '../../base/sync-or-async.js';
import { TWO_COPIES } from '../../classes/allowlist.js';
import type { Class } from '../../classes/class-options.js';
import { definitionOf } from '../../classes/lineage.js';

type SchemaResult<T> =
  { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly unknown[] };

/** A schema of Zod, Valibot, ArkType or any other library that follows standardschema.dev. */
export interface StandardSchema<T = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => SchemaResult<T> | Promise<SchemaResult<T>>;
  };
}

export function checkExpectations(type: unknown, schema: StandardSchema | undefined): void {
  if (type !== undefined && (typeof type !== 'function' || !type.prototype))
    throw usageError('type must be a class.');
  if (schema !== undefined)
    checkMethods(
      schema?.['~standard'],
      ['validate'],
      'schema must be a Standard Schema, such as one of Zod.',
    );
}

export function checkType(value: unknown, type: Class<unknown>): void {
  if (value instanceof type) return;
  const name = definitionOf(type as Class)?.name ?? type.name;
  const held: unknown = Object(value).constructor;
  const isNamesake = typeof held === 'function' && definitionOf(held)?.name === name;
  const problem = `The record does not hold an instance of ${quote(name)}`;
  const message = isNamesake
    ? `${problem}, but of another class with that name. ${TWO_COPIES}.`
    : `${problem}.`;
  throw new SealpackError('ERR_TYPE_MISMATCH', message);
}

/** Returns the schema's output in a box, so that a value with a `then` is not mistaken for a promise. */
export function validate(value: unknown, schema: StandardSchema): MaybePromise<{ value: unknown }> {
  // The issues may quote decrypted values.
  const refuse = (sensitiveCause: unknown): never => {
    throw new SealpackError('ERR_VALIDATION', 'The schema refused the record. See revealSensitiveCause().', {
      sensitiveCause,
    });
  };
  const conclude = (result: SchemaResult<unknown>): { value: unknown } =>
    result.issues ? refuse(result.issues) : result;
  let result;
  try {
    result = schema['~standard'].validate(value);
  } catch (thrown) {
    return refuse(thrown);
  }
  return isThenable(result) ? Promise.resolve(result).then(conclude, refuse) : conclude(result);
}
