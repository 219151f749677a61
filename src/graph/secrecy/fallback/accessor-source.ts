// Reads from a class's source which fields a marked getter and setter use, and which fields the class copies the value
// to, as in `this.previous = this.token`. It runs no class code and sees no value.
import { type Level, isPlatformClass } from '../../../classes/lineage.js';
import { ownFunctions } from '../../../classes/mixins.js';
import type { ClassPlan } from '../../../classes/plan.js';
import { codeOnly, escaped, expressionAt } from './source-text.js';

type FieldTest = (field: string) => boolean;

// By prototype, since logs make their plans anew for each call.
const known = new WeakMap<object, Map<string | symbol, FieldTest | undefined>>();

/** Returns a test for the fields that may hold the accessor's value, or undefined if its code is not understood. */
export function fieldsBehindAccessor(plan: ClassPlan, name: string | symbol): FieldTest | undefined {
  const { prototype } = plan.type;
  if (!known.has(prototype)) known.set(prototype, new Map());
  const byName = known.get(prototype)!;
  if (!byName.has(name)) byName.set(name, search(plan, name));
  return byName.get(name);
}

function search({ lineage, storedAccessors }: ClassPlan, name: string | symbol): FieldTest | undefined {
  const levels = lineage.filter((level) => !level.constructors.some(isPlatformClass));
  const level = levels.findLast(({ prototype }) => Object.hasOwn(prototype, name));
  const { get, set } = (level && Object.getOwnPropertyDescriptor(level.prototype, name)) ?? {};
  const read = get && usageOf(codeOf(get), levels);
  const written = usageOf(set ? codeOf(set) : '', levels);
  if (!read?.isComplete || read.names.size === 0 || !written.isComplete) return undefined;

  const { members, bodies } = partsOf(levels);
  const whole = [...members, ...bodies].join('\n');
  // A compiler has moved a #private method out of the class, and it may copy the value anywhere.
  if (/\)\.call\(this\b/.test(whole)) return undefined;
  const secrets = [String(name), ...read.names];
  const copiedTo = [
    ...members.flatMap((code) => changedWith(code, secrets).members),
    // In a class's body, `name = …` may declare a field.
    ...bodies.flatMap((code) => Object.values(changedWith(code, secrets)).flat()),
  ];
  const used = [...read.names, ...written.names];
  used.push(...copiedTo.flatMap((member) => [...usageOf(`this.${member}`, levels).names]));

  const privateNames = [...whole.matchAll(/#[\w$]+|(?<![\w$.])_[\w$]+/g)].map(([each]) => each);
  return (field) => {
    if (!field.startsWith('#') || !storedAccessors.has(field)) return used.includes(field);
    // Compilers turn #raw into a variable such as _raw2 or _Login_raw. A minifier leaves nothing of its name.
    const spelling = new RegExp(`[#_]${escaped(field.slice(1).replaceAll("'", ''))}\\d*$`);
    const isField = (each: string): boolean => spelling.test(each);
    return used.some((each) => each.startsWith('#') && isField(each)) || !privateNames.some(isField);
  };
}

function sourceOf(code: Function): string {
  return Function.prototype.toString.call(code);
}

// What esbuild, tsc, SWC and Babel compile the use of a #private field to, unless they minify it.
const HELPER = String.raw`(?:\(0, ?)?[\w$.]*private_?(?:field_?)?`;
const OPERANDS = String.raw`\d*\)?\((?:this, ?([\w$]+)|([\w$]+), ?this)`;
const COMPILED_GET = new RegExp(`${HELPER}(?:get|wrapper)${OPERANDS}(?:, ?["']f["'])?\\)`, 'gi');
const COMPILED_SET = new RegExp(`${HELPER}(?:set|add)${OPERANDS},(?![^()]*(?:_set|"a")[,)])`, 'gi');

/** A function's code, with each compiled use of a #private field put back. */
function codeOf(code: Function | string): string {
  const source = typeof code === 'string' ? code : sourceOf(code);
  return codeOnly(source.replace(COMPILED_GET, 'this.#$1$2').replace(COMPILED_SET, '(this.#$1$2 ='));
}

/** The code of each public member, and the rest of each class: its constructor, fields and #private methods. */
function partsOf(levels: readonly Level[]): { members: string[]; bodies: string[] } {
  const sources = levels.flatMap(({ prototype }) => ownFunctions(prototype).map(sourceOf));
  const bodies = levels
    .flatMap((level) => level.constructors.map(sourceOf))
    .map((text) => sources.reduce((rest, source) => rest.replace(source, ';'), text))
    .map((text) => text.replace(/\(this, ?["']([\w$]+)["'],/g, '(this.$1 ='));
  return { members: sources.map(codeOf), bodies: bodies.map(codeOf) };
}

const MEMBER = /\b(?:this|super)\s*\??\.\s*(#?[\p{ID_Continue}$]+)(\s*\()?/gu;
const OTHER_USE = /\b_this\d*\b|\bthis\b(?!\s*\??\.\s*[#\p{ID_Start}$_])|\[native code\]/u;

/** The members that some code uses, also through methods. It is incomplete if it can reach others. */
function usageOf(start: string, levels: readonly Level[]): { names: Set<string>; isComplete: boolean } {
  const names = new Set<string>();
  const texts = [start];
  let isComplete = true;
  for (const text of texts) {
    isComplete &&= !OTHER_USE.test(text);
    for (const [, name, call] of text.matchAll(MEMBER)) {
      if (names.has(name!)) continue;
      names.add(name!);
      const code = name!.startsWith('#')
        ? privateMethods(name!, levels)
        : levels.flatMap(({ prototype }) => ownFunctions(prototype, [name!]).map(codeOf));
      isComplete &&= call === undefined || code.length > 0;
      texts.push(...code);
    }
  }
  return { names, isComplete };
}

/** A #private method has no function object that can be reached, so it is cut from its class's text. */
function privateMethods(name: string, levels: readonly Level[]): string[] {
  const head = new RegExp(`(?<!\\.)${escaped(name)}\\s*\\([^]*?\\)\\s*\\{`, 'g');
  return levels
    .flatMap((level) => level.constructors.map(codeOf))
    .flatMap((code) =>
      [...code.matchAll(head)].map(({ 0: found, index }) => expressionAt(code, index + found.length, true)),
    );
}

const PATH = String.raw`[\w$]+(?:\??\.#?[\w$]+)*`;
/** `this.name`, where it or a part of it is assigned to or called. */
const CHANGE = /\bthis\.(#?[\w$]+)(?=(?:\??\.[\w$]+|\[[^\]]*\])*\s*(?:\(|(?:\+|\?\?|\|\|)?=(?![=>])))/g;
const LOCAL = /(?<![\w$.#])([\w$]+|\{[^{}]*\}|\[[^[\]]*\])\s*=(?![=>])\s*/g;

/** The members that this code changes or calls with the value of a secret member, and the variables that get it. */
function changedWith(code: string, secretMembers: string[]): { members: string[]; variables: string[] } {
  const secrets = secretMembers.map((name) => `this.${name}`);
  const variables: string[] = [];
  const mentions = (text: string): boolean =>
    [...secrets, ...variables].some((secret) =>
      new RegExp(`(?<![\\w$]|[^.]\\.)${escaped(secret)}(?![\\w$])`).test(text),
    );

  // What is put in the accessor is its value too.
  const targets = `(?:\\bthis\\.|(?<![\\w$.#]))(?:${secretMembers.map(escaped).join('|')})`;
  const given = new RegExp(`${targets}\\s*=\\s*(${PATH})\\s*(?=[,;})\\n]|$)`, 'g');
  for (const [, path] of code.matchAll(given)) {
    if (!/^(?:\d|(?:null|undefined|true|false)$)/.test(path!)) secrets.push(path!);
  }
  for (const { 0: head, 1: target, index } of code.matchAll(LOCAL)) {
    const value = expressionAt(code, index + head.length);
    const parts = target!.replace(/^[{[]|[}\]]$/g, '').split(',');
    const taken = parts.filter((part) => secretMembers.includes(part.split(':')[0]!.trim()));
    for (const part of mentions(value) ? parts : value.trim() === 'this' ? taken : [])
      variables.push(...(part.match(/[\w$]+(?=\s*$)/) ?? []));
  }
  const members = [...code.matchAll(CHANGE)]
    .filter(({ 0: head, index }) => mentions(expressionAt(code, index).slice(head.length)))
    .map(([, member]) => member!);
  return { members, variables };
}
