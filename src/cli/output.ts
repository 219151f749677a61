import { escapeControls } from '../base/errors.js';

export const EXIT = { failed: 1, usage: 2, interrupted: 130 };

export interface OutputOptions {
  json?: boolean;
}

/** Prints a result. Whatever came from a file or a store is escaped, so that it cannot drive the terminal. */
export function print({ json }: OutputOptions, result: unknown, lines: string[]): void {
  const text = json ? JSON.stringify(result, undefined, 2).split('\n') : lines;
  process.stdout.write(text.map((line) => `${escapeControls(line)}\n`).join(''));
}

export function printError({ json }: OutputOptions, error: unknown, subject?: string): void {
  const { code = 'ERR_UNKNOWN', message } = error as { code?: string; message?: string };
  const line = json
    ? JSON.stringify({ error: { code, message, subject } })
    : `sealpack: ${subject ? `${subject}: ` : ''}${message} [${code}]`;
  process.stderr.write(`${process.stderr.isTTY ? '\r\x1b[K' : ''}${escapeControls(line)}\n`);
}

/** A bar on a terminal. Elsewhere, such as in a log, a line every few seconds. */
export class Progress {
  readonly #total: number;
  readonly #quiet: boolean;
  #shownAt = 0;

  constructor(total: number, { json }: OutputOptions) {
    this.#total = total;
    this.#quiet = Boolean(json) && !process.stderr.isTTY;
  }

  show(done: number): void {
    const { isTTY } = process.stderr;
    if (this.#quiet || (done < this.#total && Date.now() - this.#shownAt < (isTTY ? 100 : 5000))) return;
    this.#shownAt = Date.now();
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
  const reason = Object.assign(new Error('Interrupted. Nothing is lost: run the command again to finish.'), {
    code: 'ERR_INTERRUPTED',
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => controller.abort(reason));
  return controller.signal;
}
