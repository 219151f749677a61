// Finds the fields that a class's own code copies an accessor's value to, as in `this.previous = this.token`.
// Once the accessor has a new value, nothing in the instance shows that such a field holds a former one.
import type { Accessor } from '../../../classes/accessors.js';
import { functionsAt, sourceOf, usageOf, writtenLevels } from '../../../classes/member-source.js';
import type { ClassPlan } from '../../../classes/plan.js';
import { codeOnly, escaped, expressionAt } from '../../../classes/source-text.js';

const PATH = String.raw`[\w$]+(?:\??\.#?[\w$]+)*`;
/** `this.name`, where it or a part of it is assigned to or called. */
const CHANGE = /\bthis\.(#?[\w$]+)(?=(?:\??\.[\w$]+|\[[^\]]*\])*\s*(?:\(|(?:\+|\?\?|\|\|)?=(?![=>])))/g;
const LOCAL = /(?<![\w$.#])([\w$]+|\{[^{}]*\}|\[[^[\]]*\])\s*=(?![=>])\s*/g;

// Logs make their plans anew for each call.
const known = new WeakMap<object, Map<string, string[]>>();

export function fieldsThatMethodsCopyTo(plan: ClassPlan, name: string, accessor: Accessor): string[] {
  const { prototype } = plan.type;
  if (!known.has(prototype)) known.set(prototype, new Map());
  const byName = known.get(prototype)!;
  if (!byName.has(name)) byName.set(name, search(plan, name, accessor));
  return byName.get(name)!;
}

function search({ lineage }: ClassPlan, name: string, { handWritten }: Accessor): string[] {
  const { getter } = handWritten!;
  const members = [name, ...(getter.isComplete ? getter.names : [])];
  const compiledReads = getter.text.match(/[\w$]*private\w*get\([^()]*\)/gi) ?? [];
  const secrets = [...members.map((each) => `this.${each}`), ...compiledReads];
  return writtenLevels(lineage)
    .flatMap(({ prototype, constructors }) => {
      const sources = Reflect.ownKeys(prototype).flatMap((key) => functionsAt(prototype, key).map(sourceOf));
      // What remains has the constructor and the #private methods.
      const rest = constructors.map((type) =>
        sources.reduce((text, each) => text.replace(each, ''), sourceOf(type)),
      );
      return [...sources, ...rest];
    })
    .filter((source) => [...members, ...compiledReads].some((each) => source.includes(each)))
    .flatMap((source) => changedWith(codeOnly(source), secrets, members))
    .flatMap((changed) => [...usageOf(`this.${changed}`, lineage).names]);
}

/** The members that this code changes or calls with one of the secret expressions. */
function changedWith(code: string, expressions: readonly string[], members: readonly string[]): string[] {
  const secrets = [...expressions];
  const mentions = (text: string): boolean =>
    secrets.some((secret) => new RegExp(`(?<![\\w$]|[^.]\\.)${escaped(secret)}(?![\\w$])`).test(text));

  // What is put in the accessor is its value too.
  for (const secret of expressions) {
    const given = new RegExp(`${escaped(secret)}\\s*=\\s*(${PATH})\\s*(?=[,;})\\n]|$)`, 'g');
    for (const [, path] of code.matchAll(given)) {
      if (!/^(?:\d|(?:null|undefined|true|false)$)/.test(path!)) secrets.push(path!);
    }
  }
  for (const { 0: head, 1: target, index } of code.matchAll(LOCAL)) {
    const value = expressionAt(code, index + head.length);
    const parts = target!.replace(/^[{[]|[}\]]$/g, '').split(',');
    const taken =
      value.trim() === 'this' ? parts.filter((part) => members.includes(part.split(':')[0]!.trim())) : [];
    for (const part of mentions(value) ? parts : taken) secrets.push(...(part.match(/[\w$]+(?=\s*$)/) ?? []));
  }
  return [...code.matchAll(CHANGE)]
    .filter(({ 0: head, index }) => mentions(expressionAt(code, index).slice(head.length)))
    .map(([, member]) => member!);
}
