// Adds the cells that are missing. It never replaces one.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { makeCellVectors } from '../columns/cell-vectors.js';

const file = new URL('cells.json', import.meta.url);
const fresh = makeCellVectors();
const { vectors: old, ...settings } = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : { ...fresh, vectors: [] };
const all = [...old, ...fresh.vectors.filter(({ name }) => !old.some((sample) => sample.name === name))];
// One sample a line, so that a diff shows that the old ones are untouched.
const lines = all.map((sample) => JSON.stringify(sample)).join(',\n');
writeFileSync(file, `${JSON.stringify({ ...settings, vectors: [] }).slice(0, -2)}\n${lines}\n]}\n`);
