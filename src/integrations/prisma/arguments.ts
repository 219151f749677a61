// Prisma's arguments are plain data, in which one object and a list of objects are mostly interchangeable.

export type Arguments = Record<string, unknown>;

export function isArguments(value: unknown): value is Arguments {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Undefined, or `Prisma.skip`. */
export function isOmitted(value: unknown): boolean {
  return value === undefined || (isArguments(value) && typeof value.ifUndefined === 'function');
}

export function givenEntries(object: Arguments): [string, unknown][] {
  return Object.entries(object).filter(([, value]) => !isOmitted(value));
}

/** Changes an object, or each of a list. What has another type is left for Prisma to refuse. */
export async function mapEach(
  given: unknown,
  change: (one: Arguments) => Promise<unknown>,
): Promise<unknown> {
  if (!Array.isArray(given)) return isArguments(given) && !isOmitted(given) ? change(given) : given;
  const changed: unknown[] = [];
  for (const one of given) changed.push(await mapEach(one, change));
  return changed;
}

/** A copy, with each value that is given changed. */
export async function mapValues(
  object: Arguments,
  change: (value: unknown, name: string) => unknown,
): Promise<Arguments> {
  const changed = Object.entries(object);
  for (const entry of changed) if (!isOmitted(entry[1])) entry[1] = await change(entry[1], entry[0]);
  return Object.fromEntries(changed);
}
