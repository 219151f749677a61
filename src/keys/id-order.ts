const NUMBERS = /\d+/g;

/** True if two key ids differ only in their numbers, and `id` has the higher ones: k10 after k9, 2027-01 after 2026-10. */
export function isNumberedAfter(id: string, other: string): boolean {
  if (id.replace(NUMBERS, '0') !== other.replace(NUMBERS, '0')) return false;
  const theirs = numbersOf(other);
  for (const [index, number] of numbersOf(id).entries()) {
    if (number !== theirs[index]) return number > theirs[index]!;
  }
  return false;
}

function numbersOf(id: string): bigint[] {
  return (id.match(NUMBERS) ?? []).map(BigInt);
}
