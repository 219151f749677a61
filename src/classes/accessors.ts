import type { Mark } from './declarations.js';
import type { Level } from './lineage.js';
import { type Usage, callsUnreadableCode, privateSources, sourceOf, usageOf } from './member-source.js';

/** A member that is no plain property: a #private field, an auto-accessor, or a getter and setter. */
export interface Accessor {
  get: ((instance: object) => unknown) | undefined;
  set: ((instance: object, value: unknown) => void) | undefined;
  /** Undefined for a #private field or an auto-accessor, which only keeps what it is given. */
  handWritten: HandWritten | undefined;
  /** An auto-accessor that another decorator has wrapped. Its storage is #private, whatever its code says. */
  isWrapped?: boolean;
  /** A #private auto-accessor. Its functions cannot be reached, so only running them shows a wrapper. */
  mayBeWrapped?: boolean;
}

/** What the code of a hand-written getter and setter uses. */
export interface HandWritten {
  getter: Usage;
  setter: Usage;
}

/** Joins the marks on one #private member: a getter's mark can only get, and its setter's can only set. */
export function privateAccessor(marks: readonly Mark[], lineage: readonly Level[]): Accessor {
  const isHandWritten = marks.some(({ member }) => member === 'getter' || member === 'setter');
  return {
    get: marks.find((mark) => mark.access?.get)?.access!.get,
    set: marks.find((mark) => mark.access?.set)?.access!.set,
    handWritten: isHandWritten ? privateCode(String(marks[0]!.name), lineage) : undefined,
    mayBeWrapped: marks.some(({ member }) => member === 'accessor'),
  };
}

function privateCode(name: string, lineage: readonly Level[]): HandWritten {
  const sources = privateSources(name.replaceAll("'", ''), lineage);
  const usage = usageOf(sources.join('\n'), lineage);
  // A compiler may have moved the code out of the class.
  usage.isComplete &&= sources.length > 0;
  return { getter: usage, setter: usage };
}

/** The getter or setter that instances inherit under this name. */
export function inheritedAccessor(name: string | symbol, lineage: readonly Level[]): Accessor | undefined {
  const level = lineage.findLast(({ prototype }) => Object.hasOwn(prototype, name));
  if (!level || name === '__proto__') return undefined;
  const descriptor = Object.getOwnPropertyDescriptor(level.prototype, name)!;
  const accessor = accessorFrom(descriptor, lineage);
  if (!accessor || !level.marks.some((mark) => mark.name === name && mark.member === 'accessor'))
    return accessor;
  const isBare = [descriptor.get, descriptor.set].every((code) => code && isCompilersOwn(sourceOf(code)));
  return isBare ? { ...accessor, handWritten: undefined } : { ...accessor, isWrapped: true };
}

const ONE_USE_OF_STORAGE =
  /^(?:return)?(?:this\.#[\w$]+(?:=[\w$]+)?|(?:[\w$.]+|\(0,[\w$.]+\))\([\w$,"']+\));?$/;

/** True for the getter or setter that `accessor` stands for. A decorator's replacement is a method or a function. */
function isCompilersOwn(source: string): boolean {
  if (/^function [gs]et .*\[native code\]/s.test(source)) return true;
  const body = source.slice(source.indexOf('{') + 1, -1).replace(/\s/g, '');
  return /^[gs]et\b\s*[^\s(]/.test(source) && ONE_USE_OF_STORAGE.test(body) && !callsUnreadableCode(body);
}

/** Undefined for the descriptor of a plain property. */
export function accessorFrom(
  { get, set }: PropertyDescriptor,
  lineage: readonly Level[],
): Accessor | undefined {
  if (!get && !set) return undefined;
  return {
    get: get && ((instance) => get.call(instance)),
    set: set && ((instance, value) => set.call(instance, value)),
    handWritten: { getter: cachedUsage(get, lineage), setter: cachedUsage(set, lineage) },
  };
}

// Logs make their plans anew for each call, and the accessors of an ORM lead into much code.
const usages = new WeakMap<object, WeakMap<Function, Usage>>();

function cachedUsage(code: Function | undefined, lineage: readonly Level[]): Usage {
  if (!code) return usageOf('', lineage);
  const { prototype } = lineage.at(-1)!;
  if (!usages.has(prototype)) usages.set(prototype, new WeakMap());
  const known = usages.get(prototype)!;
  if (!known.has(code)) known.set(code, usageOf(sourceOf(code), lineage));
  return known.get(code)!;
}
