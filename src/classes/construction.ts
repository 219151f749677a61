// How a read comes by the blank instance that it puts the fields on.
import type { Accessor } from './accessors.js';
import { handsOnInstance, usesPrivateMembers } from './member-source.js';
import { type ClassPlan, perPlan } from './plan.js';

/**
 * Whether a read runs the constructor, which alone can add #private members or an entry in a WeakMap.
 * `tried`: the state may be hidden, and if the constructor throws, the read goes on without it.
 */
export type Construction = 'needed' | 'tried' | 'skipped';

export const constructionOf = perPlan((plan): Construction => {
  const wishes = [...plan.storedAccessors.values()].map((accessor) => wishOf(accessor, plan));
  if (wishes.includes('needed')) return 'needed';
  const hasTransientPrivate = [...plan.accessors].some(([name]) => String(name).startsWith('#'));
  return wishes.includes('tried') || hasTransientPrivate ? 'tried' : 'skipped';
});

function wishOf(accessor: Accessor, plan: ClassPlan): Construction {
  if (!accessor.handWritten) return 'needed';
  const { getter, setter } = accessor.handWritten;
  const failsWhenBare = fails(() => accessor.get?.(Object.create(plan.type.prototype)));
  if (accessor.isWrapped) return failsWhenBare ? 'needed' : 'tried';
  if (usesPrivateMembers(getter.text) && failsWhenBare) return 'needed';
  if (handsOnInstance(getter.text) && failsWhenBare) return 'tried';
  return usesPrivateMembers(getter.text + setter.text) || /\.get\(this\)/.test(setter.text)
    ? 'tried'
    : 'skipped';
}

export function fails(action: () => unknown): boolean {
  try {
    action();
    return false;
  } catch {
    return true;
  }
}

/** For a class without `create` and `fromFields`. Undefined if the instance is to be a bare object. */
export function constructed(plan: ClassPlan): object | undefined {
  const construction = constructionOf(plan);
  if (construction === 'skipped') return undefined;
  try {
    return Reflect.construct(plan.type, []);
  } catch (thrown) {
    if (construction === 'needed') throw thrown;
    return undefined;
  }
}
