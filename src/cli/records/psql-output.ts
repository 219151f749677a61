// Finds one value in what psql prints around it: a heading, borders, a label, a row count and a time.
import { malformed } from '../../base/errors.js';

const MARGIN = String.raw`(?:[\w? |│║]{0,80}?[ |│║,])??`;
const LEFT_BORDER = /^[|│║]/;
const RIGHT_BORDER = /[|│║]$/;
/** psql ends a line with one of these where it wraps a value, or where the value has a line end. */
const CONTINUES = /[.…+↵]$/;
const AFTER_VALUE = /^(?:\(\d+ [^)]*\)|Time: [\d.,]+ ms.*|\+-[-+]*\+|[└╘╙╚].*)$/;

/**
 * The ways to read the value that begins with `start`, with its lines joined. There can be two, because the marks
 * for a continued line are also letters of base64. Spaces at its end are kept, since they may be data.
 */
export function readingsOf(text: string, start: RegExp): string[] {
  const startsValue = new RegExp(`^${MARGIN}(?=${start.source})`);
  const all = text.split(/\r\n?|\n/);
  const first = all.findIndex((line) => startsValue.test(line));
  if (first < 0) return [text.trim()];
  const end = all.findIndex((line, index) => index > first && AFTER_VALUE.test(line.trimEnd()));
  const lines = all.slice(first, end < 0 ? undefined : end);
  while (lines.at(-1)!.trim() === '') lines.pop();
  const column = startsValue.exec(lines[0]!)![0].length;
  // Under escapes, a byte of the record may put a brace at the start of any line.
  const startsBytes = (line: string): boolean =>
    startsValue.test(line) && !/^"?\{/.test(line.replace(startsValue, ''));
  if (startsBytes(lines[0]!) && lines.slice(1).some(startsBytes))
    throw malformed('the input holds several records. Give one at a time');

  const isFramed = LEFT_BORDER.test(lines[0]!);
  const inner = isFramed ? lines.map((line) => line.trimEnd().replace(RIGHT_BORDER, '')) : lines;
  const unmarked = inner.join('').slice(column);
  const continued = inner.slice(0, -1).map((line) => line.trimEnd());
  if (continued.length === 0 || !continued.every((line) => CONTINUES.test(line))) return [unmarked];
  const marked = continued.map((line) => line.slice(column, -1)).join('') + inner.at(-1)!.slice(column);
  return [marked, unmarked];
}
