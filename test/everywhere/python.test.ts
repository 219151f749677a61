import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeCellVectors } from '../columns/cell-vectors.js';
import { output } from '../support/setup.js';
import { makeVectors } from '../support/vectors.js';

test.each([
  ['the frozen vectors', () => JSON.parse(readFileSync('test/frozen/vectors.json', 'utf8'))],
  ["what today's code writes", makeVectors],
  ['the frozen cells', () => JSON.parse(readFileSync('test/frozen/cells.json', 'utf8'))],
  ["the cells that today's code writes", makeCellVectors],
])('the Python reader agrees on %s', async (_name, load) => {
  const given = await load();
  const found = await output(process.env.PYTHON ?? '/usr/bin/python3', ['test/everywhere/reader.py'], {
    input: JSON.stringify(given),
  });
  expect(JSON.parse(found)).toEqual(
    given.vectors.map(({ name, value, term, error }) => ({ name, value, term, error })),
  );
});
