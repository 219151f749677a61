// Makes instances from stored fields. This is the only place where a read runs class code.
import { SealpackError, quote, usageError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { abandon, isThenable } from '../../base/sync-or-async.js';
import type { StoredClass } from '../../classes/allowlist.js';
import type { Fields } from '../../classes/class-options.js';
import { constructed, constructionOf } from '../../classes/construction.js';
import { type ClassPlan, isEncrypted } from '../../classes/plan.js';
import type { TreeSource, Trees } from '../../record/trees.js';
import { isObject, sameNames } from '../properties.js';
import { remember } from '../secrecy/history.js';
import { type Migration, MigrationWatch, watchFields } from '../secrecy/hook-writes.js';
import { type InstanceMaker, type StoredInstance, build } from './build.js';
import { START_AGAIN, Setters } from './setters.js';
import { type Target, intoMismatch } from './target.js';
import { type Shape, assignShape } from './tree-reader.js';

export interface RestoreOptions {
  /** The record's class table, and the plan for each of its entries. */
  classes: readonly StoredClass[];
  plans: readonly ClassPlan[];
  limits: Limits;
  services: unknown;
  target: Target | undefined;
}

const SETTER = 'A setter or read-only field';

/** Lends the trees of an opened record to `use`. It may be called again. */
type Decode = (use: (trees: Trees<TreeSource>) => unknown) => unknown;

/** Builds the graph, runs the setters, then runs the afterRead hooks, innermost instance first. */
export function restore(decode: Decode, options: RestoreOptions): unknown {
  try {
    return decode(({ clear, secret }) => {
      const restorer = new Restorer(options, secret.tokenCount > 0);
      const value = build(clear, secret, restorer, options.limits);
      if (options.target && value !== options.target.object) throw intoMismatch();
      restorer.finishSetters();
      restorer.traceMigrations();
      restorer.runAfterRead();
      return value;
    });
  } catch (thrown) {
    // This happens at most once for each class of a serializer.
    if (thrown !== START_AGAIN) throw thrown;
    options.target?.rollBack();
    return restore(decode, options);
  }
}

function classCode<T>(plan: ClassPlan, what: string, run: () => T): T {
  let result: T;
  try {
    result = run();
  } catch (thrown) {
    const message = `${what} of class ${quote(plan.name)} refused the record. See revealSensitiveCause().`;
    throw new SealpackError('ERR_VALIDATION', message, { path: plan.name, sensitiveCause: thrown });
  }
  // A rejection could no longer refuse the record.
  if (isThenable(result) && !(result instanceof plan.type)) {
    abandon(result);
    throw usageError(`${what} of class ${quote(plan.name)} returned a promise. Hooks must be synchronous.`);
  }
  return result;
}

function objectFrom(plan: ClassPlan, hook: string, run: () => unknown): object {
  const result = classCode(plan, hook, run);
  if (isObject(result)) return result;
  throw new SealpackError('ERR_VALIDATION', `${hook} of class ${quote(plan.name)} returned no object.`, {
    path: plan.name,
  });
}

class Restorer implements InstanceMaker {
  readonly classCount: number;
  readonly #options: RestoreOptions;
  readonly #hasSecrets: boolean;
  #awaitingHooks: Map<object, ClassPlan> | undefined;
  #setters: Setters | undefined;
  #watch: MigrationWatch | undefined;
  #migrated:
    { plan: ClassPlan; instance: object; migration: Migration; after: Map<string, unknown> }[] | undefined;

  constructor(options: RestoreOptions, hasSecrets: boolean) {
    this.classCount = options.plans.length;
    this.#options = options;
    this.#hasSecrets = hasSecrets;
  }

  plainRoot(): object | undefined {
    return this.#options.target?.claim(undefined);
  }

  begin(classIndex: number, isRoot: boolean): object | undefined {
    const { plans, services, target } = this.#options;
    const plan = plans[classIndex]!;
    const { create, fromFields } = plan.options;
    if (isRoot && target) return target.claim(plan);
    if (fromFields) return undefined;
    if (create) {
      const blank = objectFrom(plan, 'create', () => create(services));
      if (Object.getPrototypeOf(blank) === plan.type.prototype) return blank;
      throw usageError(`create of class ${quote(plan.name)} must return an instance of exactly that class.`);
    }
    const blank =
      constructionOf(plan).mode === 'skipped'
        ? undefined
        : classCode(plan, 'Without a create hook, the constructor', () => constructed(plan));
    return blank ?? Object.create(plan.type.prototype);
  }

  finish(blank: object | undefined, stored: StoredInstance): object {
    const plan = this.#options.plans[stored.classIndex]!;
    const { version } = this.#options.classes[stored.classIndex]!;
    const names = familiarNames(plan, stored.shape);
    const encrypted = stored.encrypted.map((slot) => names[slot]!);
    const migrates = version < plan.version && plan.options.migrate !== undefined;

    let instance: object;
    if (blank && !migrates && !this.#options.target && takesAsStored(plan, names)) {
      assignShape((instance = blank), plan.type.prototype, stored.shape, stored.values);
      remember(plan, instance, { enclosed: stored.enclosed, encrypted });
    } else {
      instance = this.#convert(plan, blank, stored, encrypted, migrates ? version : undefined);
    }
    if (plan.afterRead.length > 0) (this.#awaitingHooks ??= new Map()).set(instance, plan);
    return instance;
  }

  /** The long way: through migrate, the unknown-field policy, and setters or fromFields. */
  #convert(
    plan: ClassPlan,
    blank: object | undefined,
    stored: StoredInstance,
    encrypted: string[],
    fromVersion: number | undefined,
  ): object {
    let fields: Fields = {};
    assignShape(fields, Object.prototype, stored.shape, stored.values);
    if (!blank || fromVersion !== undefined) this.#setters?.runPending();
    let migration: Migration | undefined;
    if (fromVersion !== undefined) {
      if (this.#hasSecrets)
        migration = (this.#watch ??= new MigrationWatch()).begin(fields, encrypted, stored.secretObjects);
      const old = fields;
      fields = { ...objectFrom(plan, 'migrate', () => plan.options.migrate!(old, fromVersion)) };
    }
    const after = migration && new Map(Object.entries(fields));
    const unknown = applyFieldPolicy(plan, fields, stored.enclosed);
    const remaining = new Set(Object.values(fields));
    const dropped = stored.encrypted
      .map((slot) => stored.values[slot])
      .filter((value) => !remaining.has(value))
      .filter(isObject);

    const hook = plan.value ? 'fromStored' : 'fromFields';
    const instance =
      blank ?? objectFrom(plan, hook, () => plan.options.fromFields!(fields, this.#options.services));
    if (blank) {
      const setters = (this.#setters ??= new Setters(this.#options.plans));
      classCode(plan, SETTER, () => setters.add(plan, blank, fields, fromVersion !== undefined));
    }
    // Unknown fields on the instance itself get written again, unless toFields chooses the fields.
    const kept = !blank || plan.options.toFields ? unknown : undefined;
    remember(plan, instance, { enclosed: stored.enclosed, encrypted, kept, dropped });
    if (migration && after) (this.#migrated ??= []).push({ plan, instance, migration, after });
    return instance;
  }

  finishSetters(): void {
    this.#setters?.finish();
  }

  traceMigrations(): void {
    if (!this.#migrated) return;
    for (const { plan, instance, migration, after } of this.#migrated)
      remember(plan, instance, { enclosed: false, encrypted: this.#watch!.untraced(migration, after) });
  }

  runAfterRead(): void {
    if (!this.#awaitingHooks) return;
    for (const [instance, plan] of this.#awaitingHooks) {
      const history = plan.histories.get(instance);
      const isSecret = (name: string): boolean =>
        isEncrypted(plan, name) || history?.encrypted?.has(name) === true;
      const untraced = this.#hasSecrets ? watchFields(instance, isSecret) : undefined;
      for (const hook of plan.afterRead)
        classCode(plan, 'afterRead', () => hook(instance, this.#options.services));
      if (untraced) remember(plan, instance, { enclosed: false, encrypted: untraced() });
    }
  }
}

/** Swaps freshly decoded names for the equal ones of the last read, which the engine has already interned. */
function familiarNames(plan: ClassPlan, shape: Shape): readonly string[] {
  if (sameNames(shape.names, plan.recentNames)) shape.names = plan.recentNames;
  else if (shape.names.length <= 64)
    plan.recentNames = Object.keys(Object.fromEntries(shape.names.map((name) => [name, 0])));
  return shape.names;
}

/** True if the stored fields can simply become the own properties of an empty object. */
function takesAsStored(plan: ClassPlan, names: readonly string[]): boolean {
  const { options, unknownFields, accessors, transient } = plan;
  if (options.create || options.toFields || unknownFields !== 'keep' || accessors.size > 0) return false;
  return transient.size === 0 || !names.some((name) => transient.has(name));
}

/** Removes from `fields` what the class does not take, and returns the unknown fields that it keeps. */
function applyFieldPolicy(plan: ClassPlan, fields: Fields, enclosed: boolean): Map<string, unknown> {
  const unknown = new Map<string, unknown>();
  for (const name of Object.keys(fields)) {
    const known = plan.known?.has(name) ?? true;
    if (plan.transient.has(name) || (!known && plan.unknownFields === 'drop')) {
      delete fields[name];
    } else if (!known && plan.unknownFields === 'reject') {
      // Inside encrypted data, the name may itself be a secret.
      const field = enclosed
        ? 'an unknown field, which revealSensitiveCause() names'
        : `the unknown field ${quote(name)}`;
      const message = `Class ${quote(plan.name)} rejects ${field}. Add it to fields, or migrate it.`;
      throw new SealpackError('ERR_VALIDATION', message, { path: plan.name, sensitiveCause: name });
    } else if (!known) {
      unknown.set(name, fields[name]);
    }
  }
  return unknown;
}
