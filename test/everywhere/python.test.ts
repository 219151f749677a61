import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { output } from '../support/setup.js';
import { makeVectors } from '../support/vectors.js';

test.each([
  ['the frozen vectors', () => JSON.parse(readFileSync('test/frozen/vectors.json', 'utf8'))],
  ["what today's code writes", makeVectors],
])('the Python reader agrees on %s', async (_name, load) => {
  const given = await load();
  const found = await output(process.env.PYTHON ?? '/usr/bin/python3', ['test/everywhere/reader.py'], {
    input: JSON.stringify(given),
  });
  expect(JSON.parse(found)).toEqual(given.vectors.map(({ name, value, error }) => ({ name, value, error })));
});
