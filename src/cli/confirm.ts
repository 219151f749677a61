import { escapeControls } from '../base/errors.js';
import { readLine } from './input.js';
import { commandError } from './output.js';

/** Asks for a name again before a step that cannot be undone. The answer may also be piped in. */
export async function confirmByTyping(question: string, expected: string): Promise<void> {
  const answer = await readLine(escapeControls(question.trimEnd()));
  if (answer === expected) return;
  const reason =
    answer === undefined ? 'No answer came. In a script, give --yes' : 'The answer does not match';
  throw commandError('ERR_NOT_CONFIRMED', `${reason}. Nothing was changed.`);
}
