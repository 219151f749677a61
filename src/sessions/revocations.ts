// Which of a user's sessions are valid. The rule compares generations, so no clock can bend it.
import { type SealedRecords, backOff } from '../store/sealed-records.js';
import { MARK, type Revocation } from './stored-forms.js';
import { thisMoment } from './visit.js';

/** True if a session of this generation has outlived the user's revocations. */
export function survives(revocation: Revocation | undefined, handle: string, generation: number): boolean {
  // A generation from the future means that the record was lost. Nobody can then say what it had revoked.
  return oldestValid(revocation, handle) <= generation && generation <= (revocation?.generation ?? 0);
}

function oldestValid(revocation: Revocation | undefined, handle: string): number {
  if (!revocation) return 0;
  return revocation.spared?.handle === handle ? revocation.spared.since : revocation.generation;
}

/** One record for each user who was ever revoked. It never expires: a session of any age may still turn up. */
export class Revocations {
  readonly #records: SealedRecords<Revocation>;
  readonly #report: (error: unknown) => void;

  constructor(records: SealedRecords<unknown>, report: (error: unknown) => void) {
    this.#records = records as SealedRecords<Revocation>;
    this.#report = report;
  }

  /** Throws if the record does not open, which ends the session that asked. */
  async of(user: string): Promise<Revocation | undefined> {
    return (await this.#records.readAndRotate(this.#keyOf(user))).value;
  }

  /** Ends every session of the user, but for the one with the handle `spare`. */
  async add(user: string, spare?: string): Promise<Revocation> {
    for (let conflicts = 0; ; conflicts++) {
      const seen = await this.#records.readOrReport(this.#keyOf(user), this.#report);
      // Starting from the time, the generations of a record that was lost do not come again.
      const generation = Math.max((seen.value?.generation ?? 0) + 1, Date.now());
      const next: Revocation = { [MARK]: 'revocation', generation, at: thisMoment() };
      // An exception keeps a session as it is. One that was revoked before stays so.
      if (spare !== undefined) next.spared = { handle: spare, since: oldestValid(seen.value, spare) };
      if (await this.#records.replace(seen, next)) return next;
      await backOff(conflicts);
    }
  }

  #keyOf(user: string): string {
    return this.#records.keyOf(user, 'revocation');
  }
}
