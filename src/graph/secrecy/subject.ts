// What the rule for fields is given, and what it reports.
import type { History } from '../../classes/declarations.js';
import type { ClassPlan } from '../../classes/plan.js';

/** An instance, with the fields that it is written with. */
export interface Subject {
  plan: ClassPlan;
  instance: object;
  history: History | undefined;
  names: readonly string[];
  values: readonly unknown[];
}

/** A serializer's settings, or those of a log. */
export interface SecrecySettings {
  allowlist: { planFor(prototype: object): ClassPlan | undefined };
  strict: boolean;
}

/** Why a class counts as undeclared. */
export interface Doubt {
  cause: 'accessor' | 'misspelt' | 'toFields';
  /** The accessor, or the mark that matches no field. */
  name: string | symbol;
  /** The fields that lack a declaration. */
  fields: readonly string[];
  /** Those that the fallback traced a secret to. The warning does not offer them as clear. */
  traced?: readonly string[];
}
