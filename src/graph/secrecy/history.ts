// What arrived encrypted stays encrypted when the same instance is written again.
import type { History } from '../../classes/declarations.js';
import { type ClassPlan, isEncrypted } from '../../classes/plan.js';

const ENCLOSED: History = { enclosed: true };
const PREEXISTING: History = { enclosed: false, preexisting: true };

interface Arrival extends Omit<History, 'encrypted' | 'preexisting'> {
  /** The fields that arrived encrypted, or that a hook may have put a secret in. */
  encrypted: readonly string[];
}

/** Notes what the class's own marks would not preserve on the next write. It only ever adds secrecy. */
export function remember(plan: ClassPlan, instance: object, arrival: Arrival): void {
  const { encrypted, kept, dropped } = arrival;
  const unmarked = encrypted.filter((name) => !isEncrypted(plan, name) && !plan.transient.has(name));
  const ordinary = unmarked.length === 0 && !kept?.size && !dropped?.length;
  if (ordinary && (plan.value || (!arrival.enclosed && !kept))) return;
  const earlier = plan.histories.get(instance);
  // A singleton did not arrive in the record: the record only named it.
  const enclosed = arrival.enclosed && !earlier?.preexisting;
  if (ordinary && (!earlier || earlier === PREEXISTING)) {
    if (enclosed) plan.histories.set(instance, ENCLOSED);
    return;
  }
  const allEncrypted = new Set([...(earlier?.encrypted ?? []), ...unmarked]);
  plan.histories.set(instance, {
    enclosed: enclosed || earlier?.enclosed === true,
    preexisting: earlier?.preexisting,
    encrypted: allEncrypted.size > 0 ? allEncrypted : undefined,
    kept: kept ?? earlier?.kept,
    dropped: dropped ?? earlier?.dropped,
  });
}

/** Notes an instance that is being written, so that a later read can tell that `fromFields` did not make it. */
export function rememberWritten(plan: ClassPlan, instance: object): void {
  if (plan.options.fromFields && !plan.value && !plan.histories.has(instance))
    plan.histories.set(instance, PREEXISTING);
}
