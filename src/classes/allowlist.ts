import { SealpackError, quote, usageError } from '../base/errors.js';
import type { Class } from './class-options.js';
import { declarations } from './declarations.js';
import { definitionOf, isDeclared, lineageOf } from './lineage.js';
import { type ClassPlan, checkPlan, makePlan, plannedPrototypes } from './plan.js';

/** A class as a record's header names it. */
export interface StoredClass {
  readonly name: string;
  readonly version: number;
}

/** For an error that is about two classes with one stored name. */
export const TWO_COPIES =
  'If its module was loaded twice, as Next.js and hot reloading do, there are two copies of the class: ' +
  'make the serializer in a module that imports the class, and keep neither it nor instances on globalThis';

/** The classes that one serializer writes and reads. Each is listed itself: a base does not admit its subclasses. */
export class Allowlist {
  /** True if `fromFields` makes the instances of some class. */
  hasFromFields = false;
  readonly #classes: ReadonlySet<Class>;
  readonly #byPrototype = new Map<object, ClassPlan>();
  readonly #byName = new Map<string, ClassPlan>();
  #revision = 0;

  constructor(classes: readonly Class[]) {
    if (!Array.isArray(classes)) throw usageError('allow must be an array of classes.');
    this.#classes = new Set(classes);
    this.#makePlans();
  }

  #makePlans(): void {
    this.#byPrototype.clear();
    this.#byName.clear();
    for (const type of this.#classes) this.#add(type);
    this.#revision = declarations.revision;
  }

  #add(type: Class): void {
    if (typeof type !== 'function')
      throw usageError('allow must hold classes only. Is one imported in a cycle?');
    const definition = definitionOf(type);
    if (!definition) {
      throw usageError(
        `Class ${quote(type.name)} in allow has no stored name. Give it @serializable(name) or defineClass if it is yours, ` +
          "or defineValue if it is a library's value or a subclass of Error.",
      );
    }
    // A class and its wrapper are one class.
    if (this.#byPrototype.get(type.prototype)?.options === definition.options) return;
    const plan = makePlan(type);
    checkPlan(plan);
    for (const name of new Set([plan.name, ...(plan.options.aliases ?? [])])) {
      if (this.#byName.has(name)) {
        const problem = `Two classes in allow have the name or alias ${quote(name)}`;
        throw usageError(`${problem}. List one, or rename one. ${TWO_COPIES}.`);
      }
      this.#byName.set(name, plan);
    }
    this.#byPrototype.set(type.prototype, plan);
    this.hasFromFields ||= plan.options.fromFields !== undefined;
    for (const level of plan.lineage) plannedPrototypes.add(level.prototype);
  }

  planFor(prototype: object): ClassPlan | undefined {
    if (this.#revision !== declarations.revision) this.#makePlans();
    return this.#byPrototype.get(prototype);
  }

  /** The plan of a value class that admits its subclasses, if this one declares nothing that would be lost. */
  planOfValueBase(prototype: object): ClassPlan | undefined {
    const base = lineageOf(prototype).findLast(isDeclared);
    const plan = base && this.planFor(base.prototype);
    if (!plan?.value?.subclasses) return undefined;
    this.#byPrototype.set(prototype, plan);
    return plan;
  }

  hasName(name: string): boolean {
    return this.#byName.has(name);
  }

  /** The plan for each class in a header. Throws unless all of them may be read. */
  admit(stored: readonly StoredClass[]): ClassPlan[] {
    if (this.#revision !== declarations.revision) this.#makePlans();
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
