// How a read comes by the blank instance that it puts the fields on.
import { readsPrivateMember } from './accessors.js';
import { type ClassPlan, perPlan } from './plan.js';

/**
 * Whether a read runs the constructor, which alone can add #private members or an entry in a WeakMap.
 * `tried`: if the constructor throws, the read goes on without it. A read changes `skipped` to `tried` when it finds
 * that an accessor does not work on a bare object.
 */
export const constructionOf = perPlan((plan): { mode: 'needed' | 'tried' | 'skipped' } => {
  const stored = [...plan.storedAccessors.values()];
  if (stored.some((each) => !each.isHandWritten || readsPrivateMember(each))) return { mode: 'needed' };
  const hasTransientPrivate = [...plan.accessors.keys()].some((name) => String(name).startsWith('#'));
  return { mode: hasTransientPrivate ? 'tried' : 'skipped' };
});

/** For a class without `create` and `fromFields`. Undefined if the instance is to be a bare object. */
export function constructed(plan: ClassPlan): object | undefined {
  const { mode } = constructionOf(plan);
  if (mode === 'skipped') return undefined;
  try {
    return Reflect.construct(plan.type, []);
  } catch (thrown) {
    if (mode === 'needed') throw thrown;
    return undefined;
  }
}
