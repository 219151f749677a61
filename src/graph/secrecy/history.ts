import type { History } from '../../classes/declarations.js';
import { type ClassPlan, isEncrypted } from '../../classes/plan.js';

const ENCLOSED: History = { enclosed: true };

interface Arrival extends Omit<History, 'encrypted'> {
  /** The fields that arrived encrypted, or that a hook may have put a secret in. */
  encrypted: readonly string[];
}

/** Notes what the class's own marks would not preserve on the next write. It only ever adds secrecy. */
export function remember(
  plan: ClassPlan,
  instance: object,
  { enclosed, encrypted, kept, dropped }: Arrival,
): void {
  const unmarked = encrypted.filter((name) => !isEncrypted(plan, name) && !plan.transient.has(name));
  const ordinary = unmarked.length === 0 && !kept?.size && !dropped?.length;
  if (ordinary && !enclosed && !kept) return;
  const earlier = plan.histories.get(instance);
  if (ordinary && !earlier) {
    if (enclosed) plan.histories.set(instance, ENCLOSED);
    return;
  }
  plan.histories.set(instance, {
    enclosed: enclosed || earlier?.enclosed === true,
    encrypted: new Set([...(earlier?.encrypted ?? []), ...unmarked]),
    kept: kept ?? earlier?.kept,
    dropped: dropped ?? earlier?.dropped,
  });
}
