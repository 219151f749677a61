// What the source text of a getter, setter or method says about its use of `this`. No class code runs here.
import { type Level, isPlatformClass } from './lineage.js';

/** What some code does with its instance, the methods that it calls included. */
export interface Usage {
  /** Each name that follows `this.`, with the `#` of a private one. */
  names: ReadonlySet<string>;
  text: string;
  /** False if the code can reach more than `names`: it hands `this` on, indexes it, or cannot be read. */
  isComplete: boolean;
}

const MEMBER = /\b(?:_?this\d*|super)\s*(?:\??\.\s*(#?[\p{ID_Continue}$]+)|\[["']([^"']+)["']\])/gu;
const OTHER_USE = /\bthis\b(?!\s*\??\.\s*[#\p{ID_Start}$_])|\[native code\]/u;
/** The helpers that esbuild, tsc, SWC and Babel compile the use of a #private member to. */
const COMPILED_PRIVATE_USE =
  /(?:__private(?:Get|Set|Method|Wrapper)|_class_?private\w+|_assertClassBrand)[\w$.]*\)?\((?:[\w$]+, ?)?this[,)]/i;
const COMPILED_PRIVATE_FIELD =
  /private_?(?:field_?)?(?:get|set|wrapper|update)[\w$.]*\)?\((?:this, ?([\w$]+)(?![\w$]|, ?"[ma]")|([\w$]+), ?this)/gi;

export function sourceOf(code: Function): string {
  return Function.prototype.toString.call(code);
}

/** `start` is a function's source. */
export function usageOf(start: string, lineage: readonly Level[]): Usage {
  const names = new Set<string>();
  const texts = [start];
  for (const text of texts) {
    for (const [, dotted, quoted] of text.matchAll(MEMBER)) {
      const name = (dotted ?? quoted)!;
      if (!names.has(name)) texts.push(...sourcesOfMember(name, lineage));
      names.add(name);
    }
  }
  const text = texts.join('\n');
  return { names, text, isComplete: !OTHER_USE.test(text) };
}

export function usesPrivateMembers(text: string): boolean {
  return /\bthis\.#/.test(text) || COMPILED_PRIVATE_USE.test(text);
}

/** The variables that stand for the #private fields which compiled code uses. */
export function compiledPrivateFields(text: string): string[] {
  return [...text.matchAll(COMPILED_PRIVATE_FIELD)].map(([, after, before]) => (after ?? before)!);
}

/** True if one of `compiledPrivateFields` stands for one of these #private names. */
export function standsForAny(variable: string, privateNames: readonly string[]): boolean {
  return privateNames.some((name) => variable.includes(`_${name.slice(1)}`));
}

/** True if the code runs a function on its instance whose text is elsewhere, such as a compiled #private method or getter. */
export function callsUnreadableCode(text: string): boolean {
  return /\.(?:call|apply)\(this\b|\(this, [^()]*_[gs]et\)/.test(text);
}

/** True if the code passes its instance to a function, which may be a look-up in a WeakMap. */
export function handsOnInstance(text: string): boolean {
  return /(?<!\.call|\.apply|\.bind)\(\s*this\s*[,)]/.test(text);
}

/** The levels whose code is the application's or a library's. */
export function writtenLevels(lineage: readonly Level[]): Level[] {
  return lineage.filter((level) => !level.constructors.some(isPlatformClass));
}

/** The method, or the getter and setter, that one prototype has under this name. */
export function functionsAt(prototype: object, name: string | symbol): Function[] {
  const { value, get, set } = Object.getOwnPropertyDescriptor(prototype, name) ?? {};
  return name === 'constructor' ? [] : [value, get, set].filter((each) => typeof each === 'function');
}

function sourcesOfMember(name: string, lineage: readonly Level[]): string[] {
  if (name.startsWith('#')) return privateSources(name, lineage);
  return writtenLevels(lineage).flatMap(({ prototype }) => functionsAt(prototype, name).map(sourceOf));
}

/** A #private method or accessor has no function object that can be reached, so it is cut from its class's text. */
export function privateSources(name: string, lineage: readonly Level[]): string[] {
  const declaration = new RegExp(`(?<!\\.)${name.replaceAll('$', '\\$')}\\s*\\(`, 'g');
  return lineage
    .flatMap((level) => level.constructors.map(sourceOf))
    .flatMap((text) => [...text.matchAll(declaration)].map(({ index }) => functionAt(text, index)));
}

/** From `start` to the brace that ends the function's body. */
function functionAt(text: string, start: number): string {
  let depth = 0;
  for (let index = start; index < text.length; index++) {
    const character = text[index];
    if (character === '(' || character === '{') depth++;
    if (character === ')' || character === '}') depth--;
    if (character === '}' && depth === 0) return text.slice(start, index + 1);
  }
  return text.slice(start);
}
