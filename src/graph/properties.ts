/** Sets an own property without meeting a setter, so that `__proto__` is a name like any other. */
export function putProperty(target: object, name: string, value: unknown, enumerable = true): void {
  Object.defineProperty(target, name, { value, enumerable, writable: true, configurable: true });
}

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

export function ownValues(source: object, names: readonly string[]): unknown[] {
  const values: unknown[] = new Array(names.length);
  for (let index = 0; index < names.length; index++)
    values[index] = (source as Record<string, unknown>)[names[index]!];
  return values;
}

export function hasEnumerableSymbol(source: object, except?: ReadonlySet<string | symbol>): boolean {
  const symbols = Object.getOwnPropertySymbols(source);
  if (symbols.length === 0) return false;
  for (const symbol of symbols) {
    if (Object.prototype.propertyIsEnumerable.call(source, symbol) && !except?.has(symbol)) return true;
  }
  return false;
}

export function sameNames(a: readonly string[], b: readonly string[]): boolean {
  if (a === b) return true;
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}

const { __lookupGetter__: getterOf } = Object.prototype as {
  __lookupGetter__(name: string | symbol): unknown;
};

/** True if the object itself, and not its prototype, has a getter under this name. */
export function isOwnAccessor(object: object, name: string | symbol): boolean {
  // Unlike a descriptor, this allocates nothing.
  return getterOf.call(object, name) !== undefined && Object.hasOwn(object, name);
}

/** What an object holds under a key: a Map's entry, and the property. Nothing if a getter throws. */
export function membersOf(holder: object, key: unknown): unknown[] {
  try {
    const entry = holder instanceof Map && holder.has(key) ? [holder.get(key)] : [];
    return typeof key === 'string' ? [...entry, Reflect.get(holder, key)] : entry;
  } catch {
    return [];
  }
}
