import { SealpackError, quote, usageError } from '../base/errors.js';
import type { Class } from './class-options.js';
import { definitionOf } from './declarations.js';
import { lineageOf } from './lineage.js';
import { type ClassPlan, checkPlan, makePlan, plannedClasses } from './plan.js';

/** A class as a record's header names it. */
export interface StoredClass {
  readonly name: string;
  readonly version: number;
}

/** The classes that one serializer writes and reads. Each is listed itself: a base does not admit its subclasses. */
export class Allowlist {
  readonly #byPrototype = new Map<object, ClassPlan>();
  readonly #byName = new Map<string, ClassPlan>();

  constructor(classes: readonly Class[]) {
    if (!Array.isArray(classes)) throw usageError('allow must be an array of classes.');
    for (const type of new Set<Class>(classes)) this.#add(type);
  }

  #add(type: Class): void {
    if (typeof type !== 'function')
      throw usageError('allow must hold classes only. Is one imported in a cycle?');
    if (!definitionOf(type)) {
      throw usageError(
        `Class ${quote(type.name)} in allow has no stored name. Give it @serializable(name) or defineClass.`,
      );
    }
    const plan = makePlan(type);
    checkPlan(plan);
    for (const name of new Set([plan.name, ...(plan.options.aliases ?? [])])) {
      if (this.#byName.has(name))
        throw usageError(`Two classes in allow have the name or alias ${quote(name)}.`);
      this.#byName.set(name, plan);
    }
    this.#byPrototype.set(type.prototype, plan);
    for (const level of lineageOf(type)) plannedClasses.add(level);
  }

  planFor(prototype: object): ClassPlan | undefined {
    return this.#byPrototype.get(prototype);
  }

  /** The plan for each class in a header. Throws unless all of them may be read. */
  admit(stored: readonly StoredClass[]): ClassPlan[] {
    const plans = stored.map(({ name }) => {
      const plan = this.#byName.get(name);
      if (plan) return plan;
      const message = `Class ${quote(name)} is not in this serializer's allow list. Add it to allow if records may contain it.`;
      throw new SealpackError('ERR_CLASS_NOT_ALLOWED', message);
    });
    for (let index = 0; index < plans.length; index++) {
      const { name, version } = stored[index]!;
      const known = plans[index]!.version;
      if (version > known) {
        const message = `The record has version ${version} of class ${quote(name)}, and this code reads up to ${known}. Deploy the newer code.`;
        throw new SealpackError('ERR_CLASS_VERSION', message);
      }
    }
    return plans;
  }
}
