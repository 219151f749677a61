import { escapeControls } from '../base/errors.js';
import type { WarningCode } from '../base/reporting.js';
import type { Problem } from '../config/places.js';

export const EXIT = { failed: 1, usage: 2, interrupted: 130 };

export interface OutputOptions {
  json?: boolean;
}

const MAX_PROBLEMS_SHOWN = 20;

export const writeResult = process.stdout.write.bind(process.stdout);

/** What the application's code logs, as dotenv does, must not end up in a result that a script reads. */
export function divertOtherOutput(): void {
  process.stdout.write = process.stderr.write.bind(process.stderr);
}

/** Prints a result. Whatever came from a file or a store is escaped, so that it cannot drive the terminal. */
export function print({ json }: OutputOptions, result: unknown, lines: string[]): void {
  const text = json ? JSON.stringify(result, undefined, 2).split('\n') : lines;
  writeResult(text.map((line) => `${escapeControls(line)}\n`).join(''));
}

/** On a terminal, it first clears the progress bar. */
function printAside(line: string): void {
  process.stderr.write(`${process.stderr.isTTY ? '\r\x1b[K' : ''}${escapeControls(line)}\n`);
}

export function printError({ json }: OutputOptions, error: unknown, subject?: string): void {
  const { code = 'ERR_UNKNOWN', message } = error as { code?: string; message?: string };
  const about = subject ? `${subject}: ` : '';
  printAside(
    json ? JSON.stringify({ error: { code, message, subject } }) : `sealpack: ${about}${message} [${code}]`,
  );
}

/** Names each place that failed, and fails the command. */
export function printProblems(options: OutputOptions, problems: readonly Problem[]): void {
  const shown = options.json ? problems : problems.slice(0, MAX_PROBLEMS_SHOWN);
  for (const problem of shown) printError(options, problem, problem.place);
  if (shown.length < problems.length)
    printAside(
      `sealpack: ${counted(problems.length - shown.length, 'more place')} failed. --json lists all.`,
    );
  if (problems.length > 0) process.exitCode = EXIT.failed;
}

/** Tells of something that fails no command. It goes to standard error, so that the result stays parseable. */
export function printNotice(
  { json }: OutputOptions,
  code: WarningCode,
  message: string,
  details: object = {},
): void {
  printAside(json ? JSON.stringify({ notice: { code, message, ...details } }) : message);
}

/** An error that only the command line raises. */
export function commandError(
  code: 'ERR_INTERRUPTED' | 'ERR_NOT_CONFIRMED' | 'ERR_NOT_FOUND',
  message: string,
): Error {
  return Object.assign(new Error(message), { code });
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}
