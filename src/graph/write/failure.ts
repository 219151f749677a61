// Turns what stopped a write into an error: its cause, its path and its fix.
import { SealpackError, quote } from '../../base/errors.js';
import { type Limits, limitError } from '../../base/limits.js';
import { type Allowlist, TWO_COPIES } from '../../classes/allowlist.js';
import { fails } from '../../classes/accessors.js';
import { isPlatformClass, lineageOf } from '../../classes/lineage.js';
import type { ClassPlan } from '../../classes/plan.js';
import type { Container } from '../built-ins.js';
import type { Contents } from '../contents.js';
import type { InstanceFields } from '../instance-fields.js';
import { Refusal } from '../refusal.js';
import type { ObjectGraph } from '../secrecy/object-graph.js';
import { secretObjects } from '../secrecy/secret-objects.js';
import { Tag } from '../tags.js';

/** One step of a path: into this item of this object. */
interface Step {
  holder: number;
  contents: Contents | InstanceFields;
  slot: number;
}

export interface Failure {
  cause: Refusal | keyof Limits;
  /** The innermost step first. */
  trail: Step[];
}

interface FailedWalk {
  graph: ObjectGraph | undefined;
  refused: Failure | undefined;
  exceeded: Failure | undefined;
}

const MAX_STEPS = 32;

export function errorOf({ graph, refused, exceeded }: FailedWalk, limits: Limits): SealpackError {
  const { cause, trail } = refused ?? exceeded!;
  // After a limit, part of the graph is unseen, and any object but the root may be secret.
  const secret = graph && !exceeded ? secretObjects(graph) : undefined;
  const isSecret = (object: number): boolean => (secret ? secret[object] === 1 : !graph || object > 0);
  const path = pathOf(trail.toReversed(), isSecret);
  if (typeof cause === 'string') return limitError(cause, limits, path);
  const { code = 'ERR_UNSERIALIZABLE', thrown } = cause.details;
  const message = `${cause.problem} (at ${path}). ${fixesFor(cause, trail).join('. ')}.`;
  return new SealpackError(code, message, { path, sensitiveCause: thrown });
}

/** Tries an object's getters again, to name the one that threw. */
export function stepToThrowingGetter(object: object, allowlist: Allowlist): Omit<Step, 'holder'> | undefined {
  try {
    const plan = allowlist.planFor(Object.getPrototypeOf(object));
    if (plan?.options.toFields) return undefined;
    const own = Object.keys(object).filter((name) => !plan?.transient.has(name));
    const names = [...new Set([...own, ...(plan?.storedAccessors.keys() ?? [])])];
    const slot = names.findIndex((name) =>
      fails(() =>
        name.startsWith('#') ? plan?.accessors.get(name)?.get?.(object) : Reflect.get(object, name),
      ),
    );
    return slot < 0
      ? undefined
      : { slot, contents: { tag: Tag.object, names, items: [], ...(plan && { plan }) } };
  } catch {
    // A Proxy may throw at anything.
    return undefined;
  }
}

function planAt(step: Step | undefined): ClassPlan | undefined {
  return step && 'plan' in step.contents ? step.contents.plan : undefined;
}

/**
 * A path such as `Session.cart[2].onChange`. In a secret object, a key that no class declares may have been
 * chosen by data, and gives way to its position, as in `Session.tokens.<key 3>`.
 */
function pathOf(trail: readonly Step[], isSecret: (object: number) => boolean): string {
  const steps = trail.map((step) => stepText(step, isSecret(step.holder)));
  if (steps.length > MAX_STEPS) steps.splice(MAX_STEPS / 2, steps.length - MAX_STEPS, '…');
  return (planAt(trail[0])?.name ?? '$') + steps.join('');
}

function stepText(step: Step, isSecret: boolean): string {
  const { tag, names, items, builtIn } = step.contents;
  const { slot } = step;
  if (tag === Tag.array || tag === Tag.set) return `[${slot}]`;
  const key = names ? names[slot] : (builtIn as Container).keyAt?.(items, slot);
  const mayShow = !isSecret || planAt(step)?.declared.has(key as string);
  if (!mayShow || (typeof key !== 'string' && typeof key !== 'number'))
    return `.<key ${names ? slot : Math.floor(slot / 2)}>`;
  if (/^\d+$/.test(String(key))) return `[${key}]`;
  return /^#?[A-Za-z_$][\w$]{0,127}$/.test(String(key)) ? `.${key}` : `[${quote(String(key))}]`;
}

function fixesFor({ fix, details }: Refusal, trail: readonly Step[]): string[] {
  const fixes = fix === undefined ? [] : [fix];
  const holder = planAt(trail[0]);
  // decimal.js gives each instance its own constructor, and does not work without it.
  const isConstructor = trail[0]?.contents.names?.[trail[0].slot] === 'constructor';
  if (holder && isConstructor)
    return [`Store ${quote(holder.name)} through its text or JSON form, with defineValue`];
  if (details.orLeaveOut) {
    const way = holder && !holder.options.toFields ? 'mark its field transient' : 'take it out of the value';
    fixes.push(fix === undefined ? `To leave it out, ${way}` : `Or ${way}`);
  }
  // The trouble may lie in the insides of somebody else's class, which by custom have such names.
  const step = trail.find(planAt);
  const owner = planAt(step);
  const field = step?.contents.names?.[step.slot] ?? '';
  const isInternal = owner && !owner.options.toFields && /^[_$]/.test(field) && !owner.declared.has(field);
  if (isInternal && details.mayBeInternal) fixes.push(fixForLibraryClass(owner));
  return fixes;
}

function fixForLibraryClass({ name, encryptAll, guarded }: ClassPlan): string {
  // defineValue takes no marks on fields, so following that advice would lose them.
  if (encryptAll || guarded.length > 0)
    return `If that is a library's part of ${quote(name)}, give ${quote(name)} toFields and fromFields`;
  return `If ${quote(name)} is a library's value, give it defineValue in place of defineClass`;
}

function fixForPlatformClass(name: string | undefined): string {
  if (name === 'Promise') return 'Await it, and store its result';
  if (name === undefined || name.startsWith('Weak')) return 'Store what you need of it as plain data';
  return 'Convert it, or give its class defineValue, which stores it through its text or JSON form';
}

/** For an object that is neither data nor an instance of an allowed class. */
export function refuseClass(prototype: object | null, allowlist: Allowlist): Refusal {
  const level = lineageOf(prototype).at(-1);
  const type = level?.constructors[0];
  if (!type || isPlatformClass(type)) {
    const problem = `${type ? `A ${type.name}` : 'An object with this prototype'} cannot be stored`;
    return new Refusal(problem, fixForPlatformClass(type?.name), { orLeaveOut: true, mayBeInternal: true });
  }
  const name = level.definitions.at(-1)?.name;
  const problem = `Class ${quote(name ?? String(type.name))} is not in this serializer's allow list`;
  const details = { code: 'ERR_CLASS_NOT_ALLOWED' } as const;
  if (name === undefined) {
    const fix =
      "Give it a name, and add it to allow if records may contain it: with @serializable or defineClass if it is yours, with defineValue if it is a library's value or a subclass of Error";
    return new Refusal(problem, fix, { ...details, mayBeInternal: true });
  }
  if (allowlist.hasName(name))
    return new Refusal(`${problem}, but another class with that name is`, TWO_COPIES, details);
  return new Refusal(problem, 'Add it to allow if records may contain it', details);
}
