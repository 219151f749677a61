// Puts stored fields on instances. The setter of each stored accessor runs, since it may keep state that no field
// holds. Then the stored fields are put back, so that a password is not hashed twice, and the getter is checked.
import { SealpackError, quote } from '../../base/errors.js';
import { type Accessor, isPrivateMemberError } from '../../classes/accessors.js';
import type { Fields } from '../../classes/class-options.js';
import { constructionOf } from '../../classes/construction.js';
import { type ClassPlan, perPlan } from '../../classes/plan.js';
import { builtInName, sameContent } from '../contents.js';
import { isObject, putProperty } from '../properties.js';
import { checkpoint } from './checkpoint.js';

/** Thrown to start a read again, now that a class is known to need its constructor. */
export const START_AGAIN = Symbol('start again');

/** One stored value for one setter. */
interface Call {
  plan: ClassPlan;
  instance: object;
  fields: Fields;
  name: string;
  accessor: Accessor;
  /** `migrate` changed the value, so the stored fields behind it are out of date. */
  isMigrated: boolean;
  runs: number;
  /** What the last run threw. */
  failure?: { thrown: unknown } | undefined;
  /** The getter returned the value straight after the last run. */
  wasFaithful?: boolean;
}

/** One setter may check its value against another's, or reset that. And a getter may read the clock. */
const MAX_RUNS = 4;

/** The setters of one read. They run together, so that data which many instances share is put back only once. */
export class Setters {
  readonly #plans: readonly ClassPlan[];
  readonly #calls: Call[] = [];
  #pending: Call[] = [];

  constructor(plans: readonly ClassPlan[]) {
    this.#plans = plans;
  }

  /** Sets the fields that need no hand-written setter, and notes the others. */
  add(plan: ClassPlan, instance: object, fields: Fields, migrated: boolean): void {
    const calls: Call[] = [];
    for (const name of Object.keys(fields)) {
      const accessor = Object.hasOwn(instance, name) ? undefined : plan.storedAccessors.get(name);
      if (!accessor?.set) setProperty(instance, name, fields[name]);
      else if (!accessor.isHandWritten) accessor.set(instance, fields[name]);
      if (accessor?.set) calls.push({ plan, instance, fields, name, accessor, isMigrated: false, runs: 0 });
    }
    for (const call of calls) {
      // Another decorator may have wrapped a #private auto-accessor, and only its getter shows that.
      if (!call.accessor.isHandWritten && (migrated || returnsValue(call))) continue;
      call.isMigrated = migrated && !returnsValue(call);
      this.#calls.push(call);
      if (call.isMigrated) runSetter(call);
      else this.#pending.push(call);
    }
  }

  /** Call it before a hook can see the instances. */
  runPending(): void {
    const calls = this.#pending;
    if (calls.length === 0) return;
    this.#pending = [];
    const instances = new Set<object>();
    const values: unknown[] = [];
    for (const { instance, fields } of calls) {
      if (!instances.has(instance)) for (const value of Object.values(fields)) values.push(value);
      instances.add(instance);
    }
    const putBack = checkpoint(values, (object) =>
      instances.has(object) ? undefined : this.#planOf(object),
    );
    for (const call of calls) if (!call.isMigrated) runAndPutBack(call);
    putBack();
    for (const call of calls) if (call.isMigrated) runSetter(call);
  }

  /** Call it once the graph is whole. Throws if an accessor does not return what was stored. */
  finish(): void {
    this.runPending();
    for (let open; (open = this.#unrestored()).length > 0;) {
      const hopeless = open.find((call) => call.runs === MAX_RUNS);
      if (hopeless) throw startsAgain(hopeless.plan) ? START_AGAIN : errorOf(hopeless);
      this.#pending = open;
      this.runPending();
    }
    for (const call of this.#calls) if (lacksState(call) && startsAgain(call.plan)) throw START_AGAIN;
  }

  /** A getter may change fields too, as one does that notes its last use. */
  #unrestored(): Call[] {
    const instances = this.#calls.map(({ instance }) => instance);
    const putBack = checkpoint(instances, (object) => this.#planOf(object));
    const open = this.#calls.filter((call) => !isRestored(call));
    putBack();
    return open;
  }

  #planOf(object: object): ClassPlan | undefined {
    const prototype: unknown = Object.getPrototypeOf(object);
    return this.#plans.find(({ type, options }) => type.prototype === prototype && !options.fromFields);
  }
}

function setProperty(instance: object, name: string, value: unknown): void {
  if (Object.hasOwn(instance, name)) (instance as Fields)[name] = value;
  else putProperty(instance, name, value);
}

function runSetter(call: Call): void {
  call.failure = undefined;
  call.runs++;
  try {
    call.accessor.set!(call.instance, call.fields[call.name]);
  } catch (thrown) {
    call.failure = { thrown };
  }
}

const plainAccessors = perPlan((plan) => [...plan.storedAccessors].filter(([, each]) => !each.isHandWritten));

function runAndPutBack(call: Call): void {
  const { plan, instance, fields } = call;
  const before: Fields = { ...instance };
  const plain = plainAccessors(plan)
    .filter(([name]) => Object.hasOwn(fields, name))
    .map(([, accessor]) => ({ accessor, value: accessor.get!(instance) }));
  const wasWhole = returnsValue(call);
  if (wasWhole && call.runs === 0) hideBackingField(call, before);
  runSetter(call);
  call.wasFaithful = !call.failure && returnsValue(call);

  // Where the fields already held the value, the setter only has transient state to add, and only from that value.
  const isPutBack = (name: string): boolean =>
    Object.hasOwn(fields, name) || (wasWhole && !(call.wasFaithful && plan.transient.has(name)));
  for (const name of Object.keys(instance))
    if (!Object.hasOwn(before, name) && isPutBack(name)) Reflect.deleteProperty(instance, name);
  for (const [name, value] of Object.entries(before))
    if (isPutBack(name) && !Object.is((instance as Fields)[name], value)) setProperty(instance, name, value);
  for (const { accessor, value } of plain) accessor.set?.(instance, value);
}

/** A setter may skip a value that its field holds already, or empty that field before it reads its argument. */
function hideBackingField(call: Call, properties: Fields): void {
  const value = call.fields[call.name];
  for (const name of Object.keys(properties)) {
    if (!Object.is(properties[name], value) || !Reflect.set(call.instance, name, undefined)) continue;
    Reflect.set(call.instance, name, returnsValue(call) ? value : copyOfContainer(value));
  }
}

function copyOfContainer(value: unknown): unknown {
  const className = isObject(value) ? builtInName(Object.getPrototypeOf(value)) : undefined;
  if (className === 'Array') return (value as unknown[]).slice();
  if (className === 'Map') return new Map(value as Map<unknown, unknown>);
  if (className === 'Set') return new Set(value as Set<unknown>);
  return className === 'Object' ? { ...(value as object) } : undefined;
}

const THREW = Symbol('threw');

function ask({ accessor }: Call, target: object): unknown {
  try {
    return accessor.get!(target);
  } catch {
    return THREW;
  }
}

function returnsValue(call: Call): boolean {
  return sameContent(ask(call, call.instance), call.fields[call.name]);
}

function isRestored(call: Call): boolean {
  const { plan, instance, failure, runs } = call;
  // A setter may refuse what its fields hold, such as a hash. Its first run may have met an unfinished object.
  if (failure) return runs > 1 && !call.isMigrated && returnsValue(call);
  // These values did not come from the getter.
  if (call.isMigrated || plan.options.toFields) return true;
  if (returnsValue(call)) return true;

  // A getter such as `get timeLeft()` rightly differs from what it returned at the write.
  const now = ask(call, instance);
  if (now === THREW || now === undefined) return false;
  if ((runs > 1 && call.wasFaithful) || !sameContent(now, ask(call, instance))) return true;
  const fieldsAlone = Object.create(plan.type.prototype, Object.getOwnPropertyDescriptors(instance));
  const blank = Object.create(plan.type.prototype);
  return sameContent(now, ask(call, fieldsAlone)) && !sameContent(now, ask(call, blank));
}

/** True if the setter failed on a missing #private member or WeakMap entry. */
function lacksState({ failure, fields, name }: Call): boolean {
  if (!failure) return false;
  const { thrown } = failure;
  const metNothing = thrown instanceof TypeError && /undefined/.test(thrown.message);
  return isPrivateMemberError(thrown) || (metNothing && fields[name] !== undefined);
}

/** Makes reads of this class try its constructor. False if they already do, or the class makes its own instances. */
function startsAgain(plan: ClassPlan): boolean {
  const construction = constructionOf(plan);
  if (plan.options.create || construction.mode !== 'skipped') return false;
  construction.mode = 'tried';
  return true;
}

function errorOf(call: Call): SealpackError {
  const { plan, name, failure } = call;
  const setter = `The setter of ${quote(name)} in class ${quote(plan.name)}`;
  const message = failure
    ? `${setter} refused the record. ${lacksState(call) ? 'If it needs the constructor, give the class create. ' : ''}See revealSensitiveCause().`
    : `${setter} did not restore the stored value: its getter returns another. Give the class toFields and ` +
      'fromFields, or mark the field behind the accessor in its place.';
  return new SealpackError('ERR_VALIDATION', message, { path: plan.name, sensitiveCause: failure?.thrown });
}
