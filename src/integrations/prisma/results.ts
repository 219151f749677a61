// Opens the cells in what an operation returns, in place.
import { type Arguments, givenEntries, isArguments } from './arguments.js';
import type { Model } from './schema.js';

export async function openRows(model: Model, rows: unknown): Promise<void> {
  const pending: [Model, unknown][] = [[model, rows]];
  // Prisma gives one object to all the rows that share a related row.
  const opened = new Set<object>();
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [{ fields }, found] = next;
    for (const row of [found].flat()) {
      if (!isArguments(row) || opened.has(row)) continue;
      opened.add(row);
      for (const [name, { sealed, target }] of fields) {
        if (!Object.hasOwn(row, name)) continue;
        if (sealed) row[name] = await sealed.open(row[name] as string | null);
        else if (target) pending.push([target, row[name]]);
      }
    }
  }
}

/**
 * `findUnique(...).author()` reaches an extension as a selection of that one relation, and its result is the
 * author. A selection that the caller wrote gives an object with the relation as its one key.
 */
export function modelOfResult(model: Model, given: unknown, result: unknown): Model {
  const select = isArguments(given) ? given.select : undefined;
  const selected = isArguments(select) ? givenEntries(select as Arguments) : [];
  const [name, inner] = selected[0] ?? [''];
  const target = selected.length === 1 ? model.fields.get(name)?.target : undefined;
  if (!target) return model;
  const row = [result].flat()[0];
  const isAsSelected = isArguments(row) && Object.keys(row).join() === name;
  return isAsSelected ? model : modelOfResult(target, inner, result);
}
