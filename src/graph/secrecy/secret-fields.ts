// The rule for fields. The first line that applies to a field decides:
//
//   1. `clear` lists it: clear.
//   2. It is marked, or its class has `encrypted: 'all'`: encrypted.
//   3. It arrived encrypted when this instance was read: encrypted.
//   4. It needs a declaration and has none: under `strict` the write is refused. Otherwise fallback/ may encrypt it.
//   5. Its whole instance arrived encrypted: encrypted in a record, and shown in a log.
//   6. Otherwise it is clear.
//
// sealpack does not follow a value through a class's own code, so line 4 applies wherever such code stands between a
// mark and what is stored. `doubtAbout` has the cases.
import { lookAlike } from '../../classes/marked-fields.js';
import { type ClassPlan, isEncrypted, perPlan } from '../../classes/plan.js';
import { isOwnAccessor, sameNames } from '../properties.js';
import { guessSecretFields } from './fallback/fallback.js';
import type { Doubt, SecrecySettings, Subject } from './subject.js';

/** How an instance's field is stored. */
export const Privacy = {
  clear: 0,
  /** Encrypted only because the whole instance was when it was read. */
  enclosed: 1,
  /** Encrypted in its own right. */
  marked: 2,
} as const;
export type Privacy = (typeof Privacy)[keyof typeof Privacy];

export interface Decision {
  /** For each field. Instances may share it. */
  privacy: readonly Privacy[];
  /** Set if the class is undeclared. */
  doubt?: Doubt | undefined;
}

export function decideFields(subject: Subject, settings: SecrecySettings): Decision {
  const { plan, history, names } = subject;
  const byName = decideByName(plan, names);
  if (byName.unmarked.length === 0) return byName;

  const doubt = doubtAbout(subject, byName);
  // Under `strict`, a doubt ends the write. Until then, an error's path must not show what may be secret.
  const guessed = settings.strict ? doubt?.fields : guessSecretFields(subject, byName, doubt, settings);
  if (!doubt && !guessed?.length && !history?.encrypted && !history?.enclosed) return byName;

  const isGuessed = new Set(guessed);
  const privacy = names.map((name, slot) => {
    if (plan.encryption.has(name)) return byName.privacy[slot]!;
    if (history?.encrypted?.has(name) || isGuessed.has(name)) return Privacy.marked;
    return history?.enclosed ? Privacy.enclosed : Privacy.clear;
  });
  return { privacy, doubt };
}

/** Why each field of this instance must be declared, if some are not. */
function doubtAbout(subject: Subject, byName: DecisionByName): Doubt | undefined {
  const { plan, instance, history, names } = subject;
  const { undeclared, accessor, absent, lookAlikes } = byName;
  // A field that only newer code knows was declared there.
  const fields =
    history?.encrypted || history?.kept
      ? undeclared.filter((name) => !history.encrypted?.has(name) && !history.kept?.has(name))
      : undeclared;
  if (fields.length === 0) return undefined;

  if (accessor !== undefined) return { cause: 'accessor', name: accessor, fields };
  for (const name of names) if (isOwnAccessor(instance, name)) return { cause: 'accessor', name, fields };
  for (const name of absent) {
    if (isOwnAccessor(instance, name)) return { cause: 'accessor', name, fields };
    const isNamedOnly = plan.unconfirmed.has(name as string) && !plan.transient.has(name);
    if (isNamedOnly && !Object.hasOwn(instance, name)) return { cause: 'misspelt', name, fields };
  }
  for (const [field, name] of lookAlikes)
    if (fields.includes(field)) return { cause: 'misspelt', name, fields };
  return plan.options.toFields && !plan.value ? { cause: 'toFields', name: 'toFields', fields } : undefined;
}

/** What follows from the class and the field names alone. */
interface DecisionByName extends Decision {
  names: readonly string[];
  /** The fields that lines 1 and 2 leave open. */
  unmarked: string[];
  /** Those of them that have no `@field` either. */
  undeclared: string[];
  /** A hand-written accessor of the class that a declaration names. */
  accessor: string | symbol | undefined;
  /** The encrypted and transient names that are neither among the fields nor accessors of the class. */
  absent: (string | symbol)[];
  /** The unmarked fields that an absent name narrowly misses, each with that name. */
  lookAlikes: Map<string, string>;
}

/** Most instances of a class have the same fields. */
const recent = perPlan((): { decision?: DecisionByName } => ({}));

function decideByName(plan: ClassPlan, names: readonly string[]): DecisionByName {
  const last = recent(plan);
  if (last.decision && sameNames(last.decision.names, names)) return last.decision;
  const privacy = names.map((name) => (isEncrypted(plan, name) ? Privacy.marked : Privacy.clear));
  const unmarked = plan.encryptAll ? [] : names.filter((name) => !plan.encryption.has(name));
  const undeclared = unmarked.filter((name) => !plan.fieldMarks.has(name));
  const accessor = [...plan.accessors].find(([, each]) => each.isHandWritten)?.[0];
  const absent = plan.guarded.filter((name) => !names.includes(name as string) && !plan.accessors.has(name));
  const lookAlikes = new Map<string, string>();
  for (const mark of absent.filter((each) => typeof each === 'string')) {
    for (const name of unmarked)
      if (lookAlike(mark, name) || mark.startsWith(`${name}.`)) lookAlikes.set(name, mark);
  }
  return (last.decision = {
    privacy,
    doubt: undefined,
    names,
    unmarked,
    undeclared,
    accessor,
    absent,
    lookAlikes,
  });
}
