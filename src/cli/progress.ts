import { type OutputOptions, commandError } from './output.js';

/** A bar on a terminal. Elsewhere, such as in a log, a line every few seconds. */
export class Progress {
  readonly #total: number;
  readonly #quiet: boolean;
  #shownAt = 0;
  #hasShownEnd = false;

  constructor(total: number, { json }: OutputOptions) {
    this.#total = total;
    this.#quiet = Boolean(json) && !process.stderr.isTTY;
  }

  show(done: number): void {
    const { isTTY } = process.stderr;
    const isFirstEnd = done >= this.#total && !this.#hasShownEnd;
    if (this.#quiet || (!isFirstEnd && Date.now() - this.#shownAt < (isTTY ? 100 : 5000))) return;
    this.#shownAt = Date.now();
    this.#hasShownEnd ||= isFirstEnd;
    const filled = Math.round(30 * Math.min(1, done / (this.#total || 1)));
    const line = `[${'#'.repeat(filled).padEnd(30, '.')}] ${done}/${this.#total}`;
    process.stderr.write(isTTY ? `\r\x1b[K${line}` : `${line}\n`);
  }

  end(): void {
    if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  }
}

/** Lets the current step finish on the first Ctrl-C or SIGTERM. A second one ends the process at once. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  const reason = commandError(
    'ERR_INTERRUPTED',
    'Interrupted. Nothing is lost: run the command again to finish.',
  );
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => controller.abort(reason));
  return controller.signal;
}
