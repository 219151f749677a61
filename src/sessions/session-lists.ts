import { type SealedRecords, backOff } from '../store/sealed-records.js';
import { type Listing, MARK, type SessionList } from './stored-forms.js';

/** A client that logs in for each call must not grow a list without end. */
const MAX_ENTRIES = 1000;

/** The handles of each user's sessions. A list may name sessions that have ended, and decides nothing. */
export class SessionLists {
  readonly #records: SealedRecords<SessionList>;
  readonly #report: (error: unknown) => void;

  constructor(records: SealedRecords<unknown>, report: (error: unknown) => void) {
    this.#records = records as SealedRecords<SessionList>;
    this.#report = report;
  }

  async handlesOf(user: string): Promise<string[]> {
    const { value } = await this.#records.readOrReport(this.#keyOf(user), this.#report);
    return value?.entries.map(({ handle }) => handle) ?? [];
  }

  add(user: string, listing: Listing): Promise<void> {
    return this.#change(user, (entries) => {
      const earlier = entries.find(({ handle }) => handle === listing.handle);
      const others = entries.filter((entry) => entry !== earlier);
      return [...others, earlier && earlier.until > listing.until ? earlier : listing].slice(-MAX_ENTRIES);
    });
  }

  remove(user: string, handles: readonly string[]): Promise<void> {
    const ended = new Set(handles);
    return this.#change(user, (entries) => entries.filter(({ handle }) => !ended.has(handle)));
  }

  async #change(user: string, change: (entries: Listing[]) => Listing[]): Promise<void> {
    for (let conflicts = 0; ; conflicts++) {
      const seen = await this.#records.readOrReport(this.#keyOf(user), this.#report);
      const now = this.#records.serializer.now();
      const entries = change(seen.value?.entries ?? []).filter(({ until }) => until > now);
      const next: SessionList | undefined = entries.length > 0 ? { [MARK]: 'list', entries } : undefined;
      const ttl = Math.max(...entries.map(({ until }) => until)) - now;
      if (await this.#records.replace(seen, next, { ttl })) return;
      await backOff(conflicts);
    }
  }

  #keyOf(user: string): string {
    return this.#records.keyOf(user, 'session-list');
  }
}
