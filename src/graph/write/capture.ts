// Value → trees. All user code (getters, toFields) runs in the walk; the steps after it see only the nodes.
import { SealpackError, quote, usageError } from '../../base/errors.js';
import { type Limits, limitError } from '../../base/limits.js';
import type { Allowlist } from '../../classes/allowlist.js';
import { definitionOf } from '../../classes/declarations.js';
import { classOf, isPlatformClass } from '../../classes/lineage.js';
import type { ClassPlan } from '../../classes/plan.js';
import { markSecrets } from '../secrecy/secrecy.js';
import { describeData } from './data.js';
import { type Flattened, flatten } from './flatten.js';
import { describeInstance } from './instance-fields.js';
import { Node } from './node.js';
import { pathTo } from './path.js';
import { Refusal, Walk } from './walk.js';

export interface CaptureOptions {
  view?: string;
  encrypt?: 'all';
}

export function capture(
  value: unknown,
  allowlist: Allowlist,
  limits: Limits,
  { view, encrypt }: CaptureOptions,
): Flattened {
  if (encrypt !== undefined && encrypt !== 'all') throw usageError("encrypt must be 'all', or left out.");
  let viewFound = false;
  const walk = new Walk((node, underWay) => {
    const prototype: object | null = Object.getPrototypeOf(node.value);
    const plan =
      prototype === Object.prototype || prototype === null ? undefined : allowlist.planFor(prototype);
    if (!plan) {
      if (!describeData(node, prototype)) throw refuseClass(prototype);
      return;
    }
    const fields = view === undefined ? undefined : plan.views.get(view);
    viewFound ||= fields !== undefined;
    describeInstance(node, plan, underWay, { view: fields });
    checkReadable(node, plan);
  }, limits);
  const root = walk.capture(value);
  // Only a field of a defined class can be clear.
  const allSecret = encrypt === 'all' || !(root instanceof Node && root.plan);

  if (walk.refused || walk.exceeded) throw failure(walk, limits, allSecret);
  if (view !== undefined && !viewFound)
    throw usageError(`No class in this value has a view ${quote(String(view))}.`);
  // Where nothing is shared, what an encrypted field reaches lies inside it anyway.
  if (!allSecret && (walk.hasSharing || walk.binaries.length > 1)) markSecrets(walk);
  return flatten(root, allSecret, limits);
}

function checkReadable(node: Node, plan: ClassPlan): void {
  if (plan.builtInBase && !(plan.options.toFields && plan.options.fromFields)) {
    const problem = `Class ${quote(plan.name)} would lose the state of its built-in base ${plan.builtInBase}`;
    throw new Refusal('ERR_UNSERIALIZABLE', problem, 'Give it toFields and fromFields');
  }
  const unknown =
    plan.unknownFields === 'reject' ? node.names!.find((name) => !plan.known!.has(name)) : undefined;
  if (unknown !== undefined) {
    const problem = `Class ${quote(plan.name)} would reject its own field ${quote(unknown)} on read`;
    throw new Refusal('ERR_UNSERIALIZABLE', problem, 'Add it to fields, or mark it transient');
  }
}

function refuseClass(prototype: object | null): Refusal {
  const type = prototype && classOf(prototype);
  if (!type || isPlatformClass(type)) {
    const problem = `${type ? `A ${type.name}` : 'An object with this prototype'} cannot be stored`;
    return new Refusal('ERR_UNSERIALIZABLE', problem, 'Convert it, or mark its field transient');
  }
  const definition = definitionOf(type);
  const problem = `Class ${quote(definition?.name ?? String(type.name))} is not in this serializer's allow list`;
  const cure = `${definition ? 'Add it' : 'Give it a name with @serializable or defineClass, and add it'} to allow if records may contain it`;
  return new Refusal('ERR_CLASS_NOT_ALLOWED', problem, cure);
}

function failure(walk: Walk, limits: Limits, allSecret: boolean): SealpackError {
  // After a limit, part of the graph is unseen, and any key may be secret.
  if (!walk.refused) return limitError(walk.exceeded!.limit, limits, pathTo(walk.exceeded!, true));
  markSecrets(walk);
  const { code, problem, cure, thrown } = walk.refused.refusal;
  const path = pathTo(walk.refused, allSecret || walk.exceeded !== undefined);
  return new SealpackError(code, `${problem} (at ${path}). ${cure}.`, { path, sensitiveCause: thrown });
}
