// The fallback, for programs that write undeclared classes without `strict`. It guesses which unmarked fields may hold
// a secret, and can only add to what is encrypted. Nothing in this folder runs for a `strict` serializer.
import { quote } from '../../../base/errors.js';
import { type WarningCode, warnOnce } from '../../../base/reporting.js';
import { lookAlike } from '../../../classes/marked-fields.js';
import { type ClassPlan, perPlan } from '../../../classes/plan.js';
import { isOwnAccessor } from '../../properties.js';
import type { Doubt, SecrecySettings, Subject } from '../subject.js';
import { fieldsBehindAccessor } from './accessor-source.js';
import { fieldsThatFlattenInstances } from './flattened-instances.js';

/** Returns the fields to encrypt, out of `unmarked`. */
export function guessSecretFields(
  subject: Subject,
  { unmarked, lookAlikes }: { unmarked: readonly string[]; lookAlikes: ReadonlyMap<string, string> },
  doubt: Doubt | undefined,
  settings: SecrecySettings,
): readonly string[] | undefined {
  const { plan } = subject;
  if (!doubt && !plan.options.toFields && lookAlikes.size === 0 && markedToBeStored(plan).length === 0)
    return undefined;

  const stored = markedToBeStored(plan).filter((name) => unmarked.includes(name));
  const guessed = [
    ...warnIfDeclared(plan, 'SEALPACK_MISSPELT_MARK', [...lookAlikes.keys()]),
    ...warnIfDeclared(
      plan,
      'SEALPACK_UNDECLARED_FIELDS',
      fieldsThatFlattenInstances(subject, unmarked, settings),
    ),
    ...warnIfDeclared(plan, 'SEALPACK_ACCESSOR_MARK', behindAccessors(subject, stored).flat()),
  ];
  if (!doubt) return guessed;
  if (hasStraySecret(subject)) return [...guessed, ...doubt.fields];
  const [traced, notRuledOut] = behindAccessors(subject, doubt.fields);
  doubt.traced = traced;
  return [...guessed, ...traced, ...notRuledOut];
}

/** A #private field or an auto-accessor needs `@field` to be stored at all, even if it backs an encrypted accessor. */
const markedToBeStored = perPlan((plan) =>
  [...plan.fieldMarks].filter((name) => plan.storedAccessors.get(name)?.isHandWritten === false),
);

/** `strict` takes `@field` and `defineValue` at their word, so turning it on would make these fields clear. */
function warnIfDeclared(plan: ClassPlan, code: WarningCode, caught: string[]): string[] {
  for (const name of caught) {
    if (!plan.value && !plan.fieldMarks.has(name)) continue;
    const [declaration, fix] = plan.value
      ? ['a stored form', 'Give defineValue encrypted: true']
      : [`@field on ${quote(name)}`, 'Mark it @encrypted, or list it in clear'];
    warnOnce(
      code,
      `Class ${quote(plan.name)} has ${declaration}, which may hold the value of a marked field. ` +
        `It is encrypted without strict, and clear with it. ${fix}.`,
    );
  }
  return caught;
}

/** The fields that an encrypted or transient mark on a hand-written accessor may stand for. */
function behindAccessors(
  { plan, instance, history }: Subject,
  fields: readonly string[],
): [traced: string[], notRuledOut: string[]] {
  if (fields.length === 0) return [[], []];
  const tests = [...plan.guarded, ...(history?.encrypted ?? [])].flatMap((name) => {
    if (Object.hasOwn(instance, name)) return isOwnAccessor(instance, name) ? [undefined] : [];
    return plan.accessors.get(name)?.isHandWritten ? [fieldsBehindAccessor(plan, name)] : [];
  });
  const traced = fields.filter((field) => tests.some((isBehind) => isBehind?.(field)));
  if (!tests.includes(undefined)) return [traced, []];
  // An accessor is not understood. Only a field that toFields itself names can stay clear.
  return [traced, fields.filter((field) => !plan.options.toFields || Object.hasOwn(instance, field))];
}

/** True if a secret may be stored under any name: toFields leaves out its mark's name, or a Proxy answers for that. */
function hasStraySecret({ plan, instance, names }: Subject): boolean {
  return [...plan.encryption].some(([name, encrypted]) => {
    if (!encrypted || names.includes(name) || plan.transient.has(name)) return false;
    const accessor = plan.accessors.get(name);
    if (accessor) return !accessor.get || accessor.get(instance) !== undefined;
    if (!plan.options.toFields && name in instance) return false;
    return Reflect.get(instance, name) !== undefined || misspeltAccessors(plan).includes(name);
  });
}

/** The marks that miss an accessor only by case or underscores. `_token` beside `get token()` is meant as it is. */
const misspeltAccessors = perPlan(({ lineage, guarded, accessors }: ClassPlan) => {
  const members = lineage.flatMap(({ prototype }) =>
    Object.getOwnPropertyNames(prototype).filter((name) => isOwnAccessor(prototype, name)),
  );
  const unmarked = members.filter((name) => !accessors.has(name));
  return guarded.filter(
    (mark) => typeof mark === 'string' && mark[0] !== '_' && unmarked.some((name) => lookAlike(mark, name)),
  );
});
