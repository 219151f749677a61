import type { Fields } from '../classes/class-options.js';
import { type Tree, sameTree } from '../record/trees.js';
import type { Serializer } from '../serializer.js';
import { MARK } from './stored-forms.js';

/** The top-level keys that a request has set or deleted. */
export interface Changes {
  set: Fields;
  deleted: string[];
  /** The other keys, with the request's own values. */
  kept: Fields;
  isEmpty: boolean;
}

/** What each top-level key of a session held at one time: a primitive as it is, and an object as a snapshot. */
export class Baseline {
  readonly #values = new Map<string, unknown>();
  readonly #serializer: Serializer;
  readonly #ignored: string | undefined;

  /** `ignored` names a key that the framework keeps for itself. */
  constructor(serializer: Serializer, data: Fields, ignored: string | undefined) {
    this.#serializer = serializer;
    this.#ignored = ignored;
    for (const name of this.#namesIn(data)) this.#values.set(name, snapshotOf(serializer, data[name]));
  }

  /** True if `data` is as it was. */
  matches(data: Fields): boolean {
    const names = this.#namesIn(data);
    return (
      names.length === this.#values.size &&
      names.every((name) => this.#had(name, snapshotOf(this.#serializer, data[name])))
    );
  }

  /** A key that was absent counts as undefined. */
  isUnchanged(name: string, value: unknown): boolean {
    return isSame(this.#values.get(name), snapshotOf(this.#serializer, value));
  }

  /** How `data`, of which this is the baseline, differs from an earlier one. */
  changesSince(earlier: Baseline | undefined, data: Fields): Changes {
    const set: [string, unknown][] = [];
    const kept: [string, unknown][] = [];
    for (const [name, value] of this.#values) {
      const isKept = earlier !== undefined && earlier.#had(name, value);
      (isKept ? kept : set).push([name, data[name]]);
    }
    const formerNames = earlier ? [...earlier.#values.keys()] : [];
    const deleted = formerNames.filter((name) => !this.#values.has(name));
    const isEmpty = set.length + deleted.length === 0;
    return { set: Object.fromEntries(set), deleted, kept: Object.fromEntries(kept), isEmpty };
  }

  #had(name: string, snapshot: unknown): boolean {
    return this.#values.has(name) && isSame(this.#values.get(name), snapshot);
  }

  #namesIn(data: Fields): string[] {
    return Object.keys(data).filter((name) => name !== MARK && name !== this.#ignored);
  }
}

export function withChanges(stored: Fields, { set, deleted }: Changes): Fields {
  const merged = { ...stored, ...set };
  for (const name of deleted) delete merged[name];
  return merged;
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

function snapshotOf(serializer: Serializer, value: unknown): unknown {
  if (!isObject(value)) return value;
  try {
    return serializer.snapshot(value);
  } catch {
    // It counts as changed, so the write will refuse it, and with its whole path.
    return Symbol('cannot be stored');
  }
}

function isSame(a: unknown, b: unknown): boolean {
  return isObject(a) && isObject(b) ? sameTree(a as Tree, b as Tree) : Object.is(a, b);
}
