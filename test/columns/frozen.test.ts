import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { describeValue } from '../support/describe.js';
import { rejects } from '../support/setup.js';
import { frozenColumn } from './cell-vectors.js';

const { vectors } = JSON.parse(readFileSync(new URL('../frozen/cells.json', import.meta.url), 'utf8'));

test.each(vectors)('frozen cell: $name', async ({ cell, column: name, row, value, term, error }) => {
  const column = frozenColumn(name, { isSearchable: true });
  const opening = column.open(cell, row === undefined ? {} : { row });
  if (error) return rejects(opening, error);
  expect(describeValue(await opening)).toEqual(value);
  if (term) expect(await column.searchTerms(await opening)).toEqual([term]);
});
