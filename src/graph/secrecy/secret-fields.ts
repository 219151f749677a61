// The rule for fields. The first line that applies to a field decides:
//
//   1. `clear` lists it: clear.
//   2. It is marked, or its class has `encrypted: 'all'`: encrypted.
//   3. It arrived encrypted when this instance was read: encrypted.
//   4. A safety net catches it: encrypted. The nets are in nets/, and can only add to what is encrypted.
//   5. Its whole instance arrived encrypted: encrypted in a record, and shown in a log.
//   6. Otherwise it is clear.
import type { History } from '../../classes/declarations.js';
import { type ClassPlan, perPlan } from '../../classes/plan.js';
import { sameNames } from '../properties.js';
import { fieldsBehindAccessors } from './nets/accessor-net.js';
import type { Findings } from './nets/findings.js';
import { fieldsThatFlattenInstances } from './nets/flattened-instances.js';
import { fieldsBehindMisspeltMarks, fieldsRenamedByToFields } from './nets/name-nets.js';

/** How an instance's field is stored. */
export const Privacy = {
  clear: 0,
  /** Encrypted only because the whole instance was when it was read. */
  enclosed: 1,
  /** Encrypted in its own right. */
  marked: 2,
} as const;
export type Privacy = (typeof Privacy)[keyof typeof Privacy];

/** An instance, with the fields that it is written with. */
export interface Subject {
  plan: ClassPlan;
  instance: object;
  history: History | undefined;
  names: readonly string[];
  values: readonly unknown[];
}

/** The privacy of each field. Instances may share the result. */
export function privacyOfFields(subject: Subject, findings: Findings): readonly Privacy[] {
  const { plan, history, names } = subject;
  const declared = privacyByName(plan, names);
  const behindAccessors = fieldsBehindAccessors(subject, findings);
  const usedByOthers = findings.fieldsOf(subject);
  if (plan.encryptAll) return declared;
  const renamed = fieldsRenamedByToFields(subject);
  const flattened = fieldsThatFlattenInstances(subject, findings);
  const isCaught = behindAccessors ?? renamed ?? flattened ?? usedByOthers;
  if (!history?.enclosed && !history?.encrypted && !isCaught) return declared;

  return names.map((name, slot) => {
    if (plan.encryption.has(name) || declared[slot] === Privacy.marked) return declared[slot]!;
    if (history?.encrypted?.has(name)) return Privacy.marked;
    if (behindAccessors?.has(name) || renamed?.has(name)) return Privacy.marked;
    if (flattened?.has(name) || usedByOthers?.has(name)) return Privacy.marked;
    return history?.enclosed ? Privacy.enclosed : Privacy.clear;
  });
}

/** Most instances of a class have the same fields. */
const recent = perPlan(() => ({ names: [] as readonly string[], privacy: [] as Privacy[] }));

/** As far as the class and the names decide. */
function privacyByName(plan: ClassPlan, names: readonly string[]): readonly Privacy[] {
  const last = recent(plan);
  if (sameNames(last.names, names)) return last.privacy;
  const misspelt = fieldsBehindMisspeltMarks(plan, names);
  last.names = names;
  last.privacy = names.map((name) => {
    const encrypted = plan.encryption.get(name) ?? (plan.encryptAll || misspelt.has(name));
    return encrypted ? Privacy.marked : Privacy.clear;
  });
  return last.privacy;
}
