import { DEFAULT_LIMITS } from '../../base/limits.js';
import { definitionOf, marksOf } from '../../classes/declarations.js';
import { classOf, lineageOf } from '../../classes/lineage.js';
import { type ClassPlan, makePlan } from '../../classes/plan.js';
import { BUILT_IN_BY_CLASS_NAME, type Container } from '../built-ins.js';
import { putProperty } from '../properties.js';
import { markSecrets } from '../secrecy/secrecy.js';
import { ENCRYPTED, Tag } from '../tags.js';
import { describeBuiltIn, describeData, describeProperties } from '../write/data.js';
import { describeInstance } from '../write/instance-fields.js';
import { Node, Privacy } from '../write/node.js';
import { Walk } from '../write/walk.js';

/**
 * A copy for loggers. Instances of marked classes become plain objects, with `[encrypted]` in place of each
 * encrypted field and of anything that one reaches, and `[transient]` in place of each transient field.
 * It takes any value, and never throws.
 */
export function redact(value: unknown): unknown {
  return new Redaction(() => ({})).of(value);
}

/** The plan of a class that has a name or marks, itself or through a base. */
function markedPlan(prototype: object | null): ClassPlan | undefined {
  if (prototype === null) return undefined;
  const type = classOf(prototype);
  if (!type) return markedPlan(Object.getPrototypeOf(prototype));
  return lineageOf(type).some((level) => definitionOf(level) || marksOf(level).length > 0)
    ? makePlan(type)
    : undefined;
}

export class Redaction {
  /** True once `of` has replaced anything. */
  hidSomething = false;
  readonly #blankFor: (plan: ClassPlan) => object;
  readonly #plans = new Map<object | null, ClassPlan | undefined>();
  readonly #copies = new Map<Node, unknown>();
  /** Objects of other classes. They are kept as they are, unless they lead to something to hide. */
  readonly #foreign = new Set<Node>();

  constructor(blankFor: (plan: ClassPlan) => object) {
    this.#blankFor = blankFor;
  }

  of(value: unknown): unknown {
    const walk = new Walk((node, underWay) => this.#describe(node, underWay), DEFAULT_LIMITS);
    const root = walk.capture(value);
    markSecrets(walk);
    // Past a limit, there is no telling what a foreign object leads to.
    if (walk.exceeded) this.#foreign.clear();
    if (this.#foreign.size > 0) for (const node of leadingToSecrets(walk)) this.#foreign.delete(node);
    return this.#copy(root);
  }

  #describe(node: Node, walk: Walk): void {
    const prototype: object | null = Object.getPrototypeOf(node.value);
    if (!this.#plans.has(prototype)) this.#plans.set(prototype, markedPlan(prototype));
    const plan = this.#plans.get(prototype);
    if (plan) return describeInstance(node, plan, walk, { asMarked: true });
    if (describeData(node, prototype)) return;
    const base = [Error, Map, Set].find((type) => node.value instanceof type)?.name;
    if (base) describeBuiltIn(node, BUILT_IN_BY_CLASS_NAME.get(base)!, base);
    else describeProperties(node);
    this.#foreign.add(node);
  }

  #hide(replacement: string): string {
    this.hidSomething = true;
    return replacement;
  }

  #copy(node: unknown): unknown {
    if (!(node instanceof Node)) return node;
    if (node.secretScope) return this.#hide(ENCRYPTED);
    if (node.isLeaf || this.#foreign.has(node)) return node.value;
    if (this.#copies.has(node)) return this.#copies.get(node);
    const { plan, names, privacy } = node;
    const container = node.builtIn as Container | undefined;
    const unread = names ? names.length !== node.items.length : node.tag === Tag.object;
    if (unread) return this.#hide('[unreadable]');

    const copy = container?.blank() ?? (plan ? this.#blankFor(plan) : names ? {} : []);
    this.#copies.set(node, copy);
    const items = node.items.map((item, slot) =>
      privacy?.[slot] === Privacy.marked ? this.#hide(ENCRYPTED) : this.#copy(item),
    );
    if (container && items.length > 0) container.fill(copy, items);
    if (!container) items.forEach((item, slot) => putProperty(copy, names?.[slot] ?? String(slot), item));
    for (const name of plan?.transient ?? []) {
      if (typeof name === 'string' && Object.hasOwn(node.value, name))
        putProperty(copy, name, this.#hide('[transient]'));
    }
    return copy;
  }
}

function leadingToSecrets(walk: Walk): Set<Node> {
  const referrers = new Map<Node, Node[]>();
  const found = new Set<Node>();
  for (const node of walk.nodes.values()) {
    if (node.plan || node.secretScope) found.add(node);
    for (const item of node.items) {
      if (item instanceof Node && !referrers.get(item)?.push(node)) referrers.set(item, [node]);
    }
  }
  for (const node of found) for (const referrer of referrers.get(node) ?? []) found.add(referrer);
  return found;
}
