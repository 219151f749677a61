import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cli, scratchFolder } from '../support/setup.js';

export function ringFile(text) {
  const path = join(scratchFolder(), 'ring');
  if (text) writeFileSync(path, text, { mode: 0o600 });
  return {
    path,
    text: () => readFileSync(path, 'utf8'),
    keys: (parameters, options) => cli(['keys', ...parameters, '--file', path], options),
  };
}

export function files(...contents) {
  const folder = scratchFolder();
  return contents.map((content, index) => {
    const path = join(folder, `f${index}`);
    writeFileSync(path, content);
    return path;
  });
}

/** What a command said on standard error under --json. */
export const asides = ({ stderr }) =>
  stderr
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
