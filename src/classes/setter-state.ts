// What a setter keeps beside the stored fields, such as a compiled pattern or an index.
import type { HandWritten } from './accessors.js';
import {
  type Usage,
  compiledPrivateFields,
  privateSources,
  standsForAny,
  usesPrivateMembers,
} from './member-source.js';
import type { ClassPlan } from './plan.js';
import { escaped } from './source-text.js';

/** The names of all that some code uses on its instance, with the variables that #private fields are compiled to. */
export function stateOf({ names, text }: Usage): string[] {
  return [...new Set([...names, ...compiledPrivateFields(text)])];
}

/** True if the setter uses a #private field that is not stored. */
export function usesUnstoredPrivateField({ setter }: HandWritten, plan: ClassPlan): boolean {
  const stored = [...plan.storedAccessors.keys()].filter((name) => name.startsWith('#'));
  const isNative = (name: string): boolean =>
    name.startsWith('#') && !stored.includes(name) && privateSources(name, plan.lineage).length === 0;
  const isCompiled = (variable: string): boolean => !standsForAny(variable, stored);
  return [...setter.names].some(isNative) || compiledPrivateFields(setter.text).some(isCompiled);
}

/** True if restoring the stored fields may not restore all that the setter builds. */
export function buildsUnstoredState(handWritten: HandWritten, plan: ClassPlan, instance: object): boolean {
  const { names, text, isComplete } = handWritten.setter;
  if (/\.[gs]et\(this[,)]|defineProperty\(this,/.test(text)) return true;
  if (!isComplete && (plan.transient.size > 0 || usesPrivateMembers(text))) return true;
  for (const name of names) {
    if (plan.transient.has(name)) return true;
    if (Object.getOwnPropertyDescriptor(instance, name)?.enumerable === false) return true;
  }
  return usesPrivateMembers(text) && usesUnstoredPrivateField(handWritten, plan);
}

export function comparesWith({ setter }: HandWritten, field: string): boolean {
  const use = `this\\.${escaped(field)}`;
  return new RegExp(`[!=]=\\s*${use}(?![\\w$.[])|${use}\\s*[!=]=`).test(setter.text);
}
