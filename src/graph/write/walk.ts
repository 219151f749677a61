// Reads a value once, depth first, and puts each field in the tree that its privacy names. All user code (getters,
// toFields) runs here, so nothing that happens afterwards can change what gets written. The walk decides nothing
// about secrecy: it notes which object holds which, and `split` moves the shared ones that the rule finds secret.
import type { Limits } from '../../base/limits.js';
import type { Allowlist } from '../../classes/allowlist.js';
import type { ClassPlan } from '../../classes/plan.js';
import { nodeErrorKind } from '../built-ins.js';
import { type Contents, builtInName, dataOf, isLeaf } from '../contents.js';
import { type InstanceFields, fieldsOf, narrowToView } from '../instance-fields.js';
import { hasEnumerableSymbol, isObject } from '../properties.js';
import { Refusal } from '../refusal.js';
import { rememberWritten } from '../secrecy/history.js';
import { ObjectGraph } from '../secrecy/object-graph.js';
import { Privacy } from '../secrecy/secret-fields.js';
import { Survey } from '../survey.js';
import { Tag } from '../tags.js';
import { Cycles } from './cycles.js';
import { type Failure, refuseClass, stepToThrowingGetter } from './failure.js';
import { ObjectNumbers } from './object-numbers.js';
import { checkReadsBack } from './read-back.js';
import { ENCLOSED_FIELD } from './split.js';
import { TreeWriter } from './tree-writer.js';
import { type Undeclared, warnedClasses } from './undeclared.js';

/** What a serializer brings to each write. */
export interface WriteSettings {
  allowlist: Allowlist;
  limits: Limits;
  strict: boolean;
}

const NO_OBJECT = -1;

function unstorable(type: string): Refusal {
  return new Refusal(`A ${type} cannot be stored`, undefined, { orLeaveOut: true, mayBeInternal: true });
}

export class Walk {
  readonly clear: TreeWriter;
  readonly secret: TreeWriter;
  /** Undefined if the value is encrypted whole, since nothing is then left to decide. */
  readonly graph: ObjectGraph | undefined;
  readonly classes: ClassPlan[] = [];
  foundView = false;
  hasEnclosedFields = false;
  /** The first refusal. The walk goes on after it, since any later field may make a key on its path secret. */
  refused: Failure | undefined;
  /** The limit that ended the walk. */
  exceeded: Failure | undefined;
  /** The first instance of each undeclared class that is still to be reported. */
  undeclared: Map<ClassPlan, Undeclared> | undefined;

  readonly #settings: WriteSettings;
  readonly #view: string | undefined;
  readonly #numbers = new ObjectNumbers();
  readonly #cycles: Cycles | undefined;
  /** What instances hold besides the fields that are written. */
  #unwritten: { holder: number; value: unknown; encrypted: boolean }[] | undefined;
  #valuesLeft: number;
  /** The innermost open instance that `fromFields` makes. */
  #madeFromFields = NO_OBJECT;

  constructor(settings: WriteSettings, view: string | undefined, whollySecret: boolean) {
    const { limits, allowlist } = settings;
    this.#settings = settings;
    this.#view = view;
    this.#valuesLeft = limits.maxValues - 1;
    this.#cycles = allowlist.hasFromFields ? new Cycles() : undefined;
    this.graph = whollySecret ? undefined : new ObjectGraph();
    // With compression, each tree may come up to the limit, and `split` may yet move data from one to the other.
    const maxBytes = whollySecret ? limits.maxBytes : 2 * limits.maxBytes;
    this.clear = new TreeWriter(limits, maxBytes);
    this.secret = new TreeWriter(limits, maxBytes);
    if (whollySecret) this.clear.put(Tag.secret);
  }

  run(root: unknown): void {
    this.#visit(root, this.graph ? this.clear : this.secret, NO_OBJECT, false, 1);
    this.clear.end();
    this.secret.end();
    if (!this.#unwritten || this.exceeded) return;
    const survey = new Survey(this.graph!, this.#numbers.asMap(), this.#settings);
    for (const { holder, value, encrypted } of this.#unwritten) survey.add(value, holder, encrypted);
    survey.run(this.#settings.limits);
    if (survey.exceeded) this.exceeded = { cause: survey.exceeded, trail: [] };
  }

  /** Returns the failure that lies in this value, for each holder to add its step to. */
  #visit(
    value: unknown,
    tree: TreeWriter,
    holder: number,
    encrypted: boolean,
    depth: number,
  ): Failure | undefined {
    if (typeof value === 'string') tree.string(value);
    else if (typeof value === 'number') tree.number(value);
    else if (isObject(value)) return this.#visitObject(value, tree, holder, encrypted, depth);
    else if (typeof value !== 'function' && typeof value !== 'symbol') tree.primitive(value);
    else return this.#refuse(unstorable(typeof value));
    return undefined;
  }

  #visitObject(
    value: object,
    tree: TreeWriter,
    holder: number,
    encrypted: boolean,
    depth: number,
  ): Failure | undefined {
    const next = this.#numbers.size;
    const number = this.#numbers.numberOf(value);
    if (holder !== NO_OBJECT) this.graph?.addLink(holder, number, encrypted);
    if (number < next) return this.#referTo(number, tree, depth);
    this.graph?.addObject();
    this.#cycles?.enter(number, depth);

    let contents: Contents | InstanceFields | undefined;
    let failure: Failure | undefined;
    try {
      if (this.#isFarTooLarge(value)) return this.#exceed('maxValues');
      contents = this.#read(value, number);
      this.#check(value, contents);
    } catch (thrown) {
      if (!contents) return this.#refuseUnread(thrown, number, value);
      failure = this.#refuse(thrown, number, contents);
    }
    if (isLeaf(contents)) {
      this.#writeLeaf(number, contents, tree);
      return failure;
    }
    if (depth > this.#settings.limits.maxDepth) return this.#exceed('maxDepth', failure);
    this.#valuesLeft -= contents.items.length;
    if (this.#valuesLeft < 0) return this.#exceed('maxValues', failure);
    const inner =
      contents.tag === Tag.instance
        ? this.#writeInstance(number, contents as InstanceFields, tree, depth)
        : this.#writeContainer(number, contents, tree, depth);
    return failure ?? inner;
  }

  #referTo(object: number, tree: TreeWriter, depth: number): Failure | undefined {
    tree.put(Tag.reference);
    tree.put(object);
    const outermost = this.#cycles?.meetAgain(object, depth - 1);
    if (outermost === undefined || outermost > this.#madeFromFields) return undefined;
    const problem = 'An instance that fromFields makes cannot lie on a cycle';
    return this.#refuse(
      new Refusal(problem, 'Break the cycle, or give its class create in place of fromFields'),
    );
  }

  /** Spares listing the items of a collection that cannot fit. */
  #isFarTooLarge(value: object): boolean {
    if (!Array.isArray(value) || value.length <= this.#valuesLeft) return false;
    // A sparse array may be long and still hold little.
    for (let index = 0; index <= this.#valuesLeft; index++) if (!(index in value)) return false;
    return true;
  }

  #read(value: object, number: number): Contents | InstanceFields {
    const { allowlist } = this.#settings;
    const prototype: object | null = Object.getPrototypeOf(value);
    const isCommon = prototype === Object.prototype || prototype === Array.prototype || prototype === null;
    let plan = isCommon ? undefined : allowlist.planFor(prototype);
    if (!plan) {
      const data = dataOf(value, builtInName(prototype) ?? nodeErrorKind(value, prototype!) ?? '', prototype);
      if (data) return data;
      plan = isCommon ? undefined : allowlist.planOfValueBase(prototype);
      if (!plan) throw refuseClass(prototype, allowlist);
    }
    const fields = fieldsOf(value, plan, this.#settings);
    const { doubt, names, items } = fields;
    if (doubt && (this.#settings.strict || !warnedClasses.has(plan.type)) && !this.undeclared?.has(plan))
      (this.undeclared ??= new Map()).set(plan, { plan, instance: value, number, names, items, doubt });
    rememberWritten(plan, value);
    const view = this.#view === undefined ? undefined : plan.views.get(this.#view);
    this.foundView ||= view !== undefined;
    return view ? narrowToView(fields, view) : fields;
  }

  /** Throws if a read would give something else than the value. */
  #check(value: object, contents: Contents | InstanceFields): void {
    const { builtIn } = contents;
    if (contents.tag === Tag.instance) {
      checkReadsBack(value, contents as InstanceFields);
    } else if (builtIn && !builtIn.allowsProperties && Object.keys(value).length > 0) {
      const problem = `A ${builtIn.classNames[0]} with properties of its own cannot be stored`;
      throw new Refusal(problem, 'Keep them beside it');
    } else if ((!builtIn || Array.isArray(value)) && hasEnumerableSymbol(value)) {
      // Runtimes keep the state of other built-ins under symbols.
      const fix = 'Delete it, or store a copy without it, such as Object.fromEntries(Object.entries(object))';
      throw new Refusal('A property named by a symbol cannot be stored', fix);
    }
  }

  #writeLeaf(number: number, { tag, items }: Contents, tree: TreeWriter): void {
    tree.put(tag);
    for (const part of items) {
      if (typeof part !== 'object') tree.primitive(part);
      else tree.blob(part as Uint8Array);
    }
    if (tag === Tag.binary) this.graph?.binaries.push({ object: number, bytes: items[1] as Uint8Array });
  }

  #writeContainer(number: number, contents: Contents, tree: TreeWriter, depth: number): Failure | undefined {
    const { tag, names, items } = contents;
    tree.put(tag);
    if (names) tree.shape(names);
    else tree.put(items.length);

    let failure: Failure | undefined;
    for (let slot = 0; slot < items.length; slot++) {
      const inner = this.#visit(items[slot], tree, number, false, depth + 1);
      if (!inner) continue;
      inner.trail.push({ holder: number, contents, slot });
      failure ??= inner;
      if (this.exceeded) break;
    }
    return failure;
  }

  #writeInstance(
    number: number,
    fields: InstanceFields,
    tree: TreeWriter,
    depth: number,
  ): Failure | undefined {
    const { graph } = this;
    const { plan, names, items, privacy } = fields;
    if (!this.classes.includes(plan)) this.classes.push(plan);
    tree.put(Tag.instance);
    tree.put(this.classes.indexOf(plan));
    tree.shape(names);
    graph?.instances.push(number);
    if (graph) this.#noteUnwritten(number, fields);

    const outerMade = this.#madeFromFields;
    if (plan.options.fromFields) this.#madeFromFields = number;
    let failure: Failure | undefined;
    for (let slot = 0; slot < items.length; slot++) {
      const encrypted = privacy[slot] !== Privacy.clear;
      // In the secret tree, this tells a reader without the mark that the field is a secret in its own right.
      if (privacy[slot] === Privacy.marked) tree.put(Tag.secret);
      else if (encrypted && tree === this.clear) this.#putEnclosedField();
      const inner = this.#visit(items[slot], encrypted ? this.secret : tree, number, encrypted, depth + 1);
      if (!inner) continue;
      inner.trail.push({ holder: number, contents: fields, slot });
      failure ??= inner;
      if (this.exceeded) break;
    }
    this.#madeFromFields = outerMade;
    return failure;
  }

  #noteUnwritten(holder: number, { withheld, entries }: InstanceFields): void {
    if (withheld.length + entries.length === 0) return;
    const unwritten = (this.#unwritten ??= []);
    for (const value of withheld) unwritten.push({ holder, value, encrypted: true });
    for (const value of entries) unwritten.push({ holder, value, encrypted: false });
  }

  #putEnclosedField(): void {
    this.clear.put(ENCLOSED_FIELD);
    this.hasEnclosedFields = true;
  }

  #refuseUnread(thrown: unknown, holder: number, object: object): Failure | undefined {
    const failure = this.#refuse(thrown);
    const step =
      failure && !(thrown instanceof Refusal) && stepToThrowingGetter(object, this.#settings.allowlist);
    if (step) failure.trail.push({ holder, ...step });
    return failure;
  }

  #refuse(thrown: unknown, holder = NO_OBJECT, contents?: Contents): Failure | undefined {
    if (this.refused) return undefined;
    const cause =
      thrown instanceof Refusal
        ? thrown
        : new Refusal('Reading a value threw an error', 'See revealSensitiveCause()', { thrown });
    const { slot } = cause.details;
    this.refused = { cause, trail: slot === undefined ? [] : [{ holder, contents: contents!, slot }] };
    return this.refused;
  }

  /** A refusal is what gets reported, so it goes on being the one that holders add to. */
  #exceed(limit: keyof Limits, refusal?: Failure): Failure {
    this.exceeded = { cause: limit, trail: [] };
    return refusal ?? this.exceeded;
  }
}
