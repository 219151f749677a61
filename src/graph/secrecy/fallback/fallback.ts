// The fallback, for programs that write undeclared classes without `strict`. It guesses which unmarked fields may hold
// a secret, and can only add to what is encrypted. Nothing in this folder runs for a `strict` serializer.
import { quote } from '../../../base/errors.js';
import { warnOnce } from '../../../base/reporting.js';
import { lookAlike } from '../../../classes/marked-fields.js';
import { type ClassPlan, perPlan } from '../../../classes/plan.js';
import { isOwnAccessor } from '../../properties.js';
import type { Doubt, SecrecySettings, Subject } from '../subject.js';
import { fieldsBehindAccessor } from './accessor-source.js';
import { fieldsThatFlattenInstances } from './flattened-instances.js';

/** Returns the fields to encrypt, out of `unmarked`. */
export function guessSecretFields(
  subject: Subject,
  unmarked: readonly string[],
  doubt: Doubt | undefined,
  settings: SecrecySettings,
): readonly string[] {
  const { plan } = subject;
  const misspelt = behindMisspeltMarks(subject, unmarked, doubt === undefined);
  if (!doubt && markedToBeStored(plan).length === 0) return misspelt;

  const guessed = [...misspelt, ...behindFieldMarks(subject, unmarked)];
  if (!doubt) return guessed;
  if (hasStraySecret(subject)) return [...guessed, ...doubt.fields];
  return [
    ...guessed,
    ...behindAccessors(subject, doubt.fields),
    ...fieldsThatFlattenInstances(subject, doubt.fields, settings),
  ];
}

/** The fields that an encrypted or transient mark on a hand-written accessor may stand for. */
function behindAccessors({ plan, instance, history }: Subject, fields: readonly string[]): string[] {
  return [...plan.guarded, ...(history?.encrypted ?? [])].flatMap((name) => {
    const isOwn = Object.hasOwn(instance, name);
    if (isOwn ? !isOwnAccessor(instance, name) : !plan.accessors.get(name)?.isHandWritten) return [];
    const isBehind = isOwn ? undefined : fieldsBehindAccessor(plan, name);
    if (isBehind) return fields.filter(isBehind);
    // The accessor is not understood. Only a field that toFields itself names can stay clear.
    return fields.filter((field) => !plan.options.toFields || Object.hasOwn(instance, field));
  });
}

/** A #private field or an auto-accessor needs `@field` to be stored at all, even if it backs an encrypted accessor. */
const markedToBeStored = perPlan((plan) =>
  [...plan.fieldMarks].filter((name) => plan.storedAccessors.get(name)?.isHandWritten === false),
);

function behindFieldMarks(subject: Subject, unmarked: readonly string[]): string[] {
  const candidates = markedToBeStored(subject.plan).filter((name) => unmarked.includes(name));
  const caught = candidates.length > 0 ? behindAccessors(subject, candidates) : [];
  for (const name of caught) {
    warnOnce(
      'SEALPACK_ACCESSOR_MARK',
      `Class ${quote(subject.plan.name)} has @field on ${quote(name)}, which may hold the value of a marked accessor. ` +
        'It is encrypted without strict, and clear with it. Mark it @encrypted, or list it in clear.',
    );
  }
  return caught;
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

const recent = perPlan((): { unmarked?: readonly string[]; caught: string[] } => ({ caught: [] }));

/** The fields that an unmatched mark differs from only in case or underscores, or reaches into, as `card.number` does. */
function behindMisspeltMarks(
  { plan, names }: Subject,
  unmarked: readonly string[],
  warns: boolean,
): string[] {
  const last = recent(plan);
  if (last.unmarked === unmarked) return last.caught;
  last.unmarked = unmarked;
  last.caught = [];
  for (const mark of plan.guarded) {
    if (typeof mark !== 'string' || names.includes(mark) || plan.accessors.has(mark)) continue;
    for (const name of unmarked) {
      if (!lookAlike(mark, name) && !mark.startsWith(`${name}.`)) continue;
      last.caught.push(name);
      if (!warns) continue;
      warnOnce(
        'SEALPACK_MISSPELT_MARK',
        `Class ${quote(plan.name)} marks ${quote(mark)}, which it does not store, so ${quote(name)} is encrypted. ` +
          `Correct the mark, or list ${quote(name)} in clear.`,
      );
    }
  }
  return last.caught;
}
