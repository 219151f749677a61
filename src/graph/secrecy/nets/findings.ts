// What the nets learn in one write or log about other instances than the one in hand. A marked accessor may keep
// its value in its parent, whose fields were decided before. So the first pass over a value collects, and if it
// found anything, a second pass applies it to every instance alike.
import { type ClassPlan, declaredPlan } from '../../../classes/plan.js';
import { isObject } from '../../properties.js';
import type { Subject } from '../secret-fields.js';
import { Digests } from './copies.js';

interface Plans {
  planFor(prototype: object): ClassPlan | undefined;
}

export class Findings {
  readonly #plans: Plans;
  #digests: Digests | undefined;
  #declared: Map<object, ClassPlan | undefined> | undefined;
  /** The fields that another instance's marked getter reads. */
  #read: Map<object, Set<string>> | undefined;
  /** The values of marked accessors that may be kept anywhere. */
  #sought: Set<string> | undefined;
  #instancesMet = 0;
  #isSecondPass = false;

  constructor(plans: Plans) {
    this.#plans = plans;
  }

  planFor(prototype: object): ClassPlan | undefined {
    return this.#plans.planFor(prototype);
  }

  /** Also for a class that is marked, and not allowed. */
  marksOf(prototype: object): ClassPlan | undefined {
    const declared = (this.#declared ??= new Map());
    if (!declared.has(prototype)) declared.set(prototype, this.planFor(prototype) ?? declaredPlan(prototype));
    return declared.get(prototype);
  }

  get isInstance(): (object: object) => boolean {
    return (object) => {
      const prototype: object | null = Object.getPrototypeOf(object);
      return prototype !== null && this.planFor(prototype) !== undefined;
    };
  }

  get digests(): Digests {
    return (this.#digests ??= new Digests((prototype) => this.planFor(prototype)));
  }

  add(holder: object, field: string): void {
    const read = (this.#read ??= new Map());
    read.set(holder, (read.get(holder) ?? new Set()).add(field));
  }

  /** An object needs no search: the rule follows it. */
  seek(secret: unknown): void {
    if (secret && !isObject(secret) && secret !== true) (this.#sought ??= new Set()).add(String(secret));
  }

  /** Call it after the first pass. */
  callForSecondPass(): boolean {
    return (this.#isSecondPass = (this.#read ?? this.#sought) !== undefined && this.#instancesMet > 1);
  }

  /** The fields of this instance that hold another's secret. Undefined in the first pass. */
  fieldsOf({ instance, names, values }: Subject): Set<string> | undefined {
    this.#instancesMet++;
    if (!this.#isSecondPass) return undefined;
    const sought = this.#sought;
    // Another instance in a field is searched in its own turn.
    const holdsCopy = (value: unknown): boolean =>
      sought !== undefined &&
      !(isObject(value) && this.isInstance(value)) &&
      this.digests.holdsAny(value, sought);
    return new Set([
      ...(this.#read?.get(instance) ?? []),
      ...names.filter((_, slot) => holdsCopy(values[slot])),
    ]);
  }
}
