// Value → trees, in three steps: walk, find the secrets, split.
import { quote, usageError } from '../../base/errors.js';
import type { ClassPlan } from '../../classes/plan.js';
import type { Trees } from '../../record/trees.js';
import { isObject } from '../properties.js';
import { secretObjects } from '../secrecy/secret-objects.js';
import { errorOf } from './failure.js';
import { split } from './split.js';
import { reportUndeclared } from './undeclared.js';
import { Walk, type WriteSettings } from './walk.js';

export interface CaptureOptions {
  view?: string;
  encrypt?: 'all';
}

export interface Captured extends Trees {
  /** Every class in either tree. */
  classes: ClassPlan[];
}

/** `keepsTokens`: the trees are for comparing, so no page of them is encoded. */
export function capture(
  value: unknown,
  settings: WriteSettings,
  { view, encrypt }: CaptureOptions,
  keepsTokens = false,
): Captured {
  if (encrypt !== undefined && encrypt !== 'all') throw usageError("encrypt must be 'all', or left out.");
  // Only a field of a defined class can be clear.
  const whollySecret = encrypt === 'all' || !isInstance(value, settings);
  const walk = new Walk(settings, view, whollySecret);
  // `split` needs tokens too.
  walk.secret.encodesEarly = whollySecret && !keepsTokens;
  walk.run(value);
  const { graph, classes, refused, exceeded, undeclared } = walk;

  if (refused || exceeded) throw errorOf(walk, settings.limits);
  if (undeclared) {
    const secret = graph && secretObjects(graph);
    for (const each of undeclared.values())
      reportUndeclared(each, secret?.[each.number] !== 0, settings.strict);
  }
  if (view !== undefined && !walk.foundView)
    throw usageError(`No class in this value has a view ${quote(String(view))}.`);
  // Where nothing is shared, what an encrypted field reaches lies inside it, and so is in the secret tree already.
  const needsSplit = graph && (graph.mayShare || walk.hasEnclosedFields);
  const { clear, secret } = needsSplit ? split(walk, secretObjects(graph), settings.limits) : walk;
  return { classes, clear, secret };
}

function isInstance(value: unknown, { allowlist }: WriteSettings): boolean {
  try {
    const plan = isObject(value) ? allowlist.planFor(Object.getPrototypeOf(value)) : undefined;
    return plan !== undefined && !plan.value;
  } catch {
    // A revoked Proxy. The walk reports it.
    return false;
  }
}
