// The grammar of a Prisma schema. Text that does not fit it is refused, since a skipped line could be a relation or a
// constraint. Prisma's own parser is megabytes of WebAssembly that its client does not ship.
import { quote, usageError } from '../../base/errors.js';

/** A string, a name or a number, with what follows in parentheses. A list or an object has only `parts`. */
export interface Expression {
  text: string;
  /** By name. One without a name is under its position. */
  parts: Map<string | number, Expression>;
}

/** A field, or a setting. */
export interface Entry {
  name: string;
  /** A field's type, or a setting's value. */
  value: string;
  isList: boolean;
  attributes: Expression[];
}

export interface Block {
  keyword: string;
  name: string;
  entries: Entry[];
  /** Those that start with `@@`. */
  attributes: Expression[];
}

const TOKENS = /\/\/.*|\/\*[^]*?\*\/|"(?:[^"\\\n]|\\.)*"|[\p{L}\p{N}\p{M}_.-]+|@@|\S/gu;
const WORD = /^[\p{L}\p{N}_-]/u;
const CLOSING: Record<string, string> = { '(': ')', '[': ']', '{': '}' };
const KEYWORDS = ['model', 'view', 'type', 'enum', 'datasource', 'generator'];

export function parseBlocks(text: string): Block[] {
  const tokens = [...text.matchAll(TOKENS)].filter(([token]) => !/^\/[/*]/.test(token));
  let position = 0;
  const peek = (ahead = 0): string => tokens[position + ahead]?.[0] ?? '';

  function unreadable(): Error {
    const line = text.slice(0, tokens[position]?.index).split('\n').length;
    return usageError(
      `sealFields cannot read the schema at line ${line} (${peek() ? quote(peek().slice(0, 20)) : 'its end'}). ` +
        'schema must be the text of schema.prisma, not its path.',
    );
  }

  function skip(token: string): boolean {
    if (peek() !== token) return false;
    position++;
    return true;
  }

  function expect(token: string): void {
    if (!skip(token)) throw unreadable();
  }

  function word(): string {
    if (!WORD.test(peek())) throw unreadable();
    return tokens[position++]![0];
  }

  function parts(opening: string): Expression['parts'] {
    const found: Expression['parts'] = new Map();
    if (!skip(opening)) return found;
    while (!skip(CLOSING[opening]!)) {
      const name = peek(1) === ':' ? word() : found.size;
      skip(':');
      found.set(name, expression());
      if (peek() !== CLOSING[opening]) expect(',');
    }
    return found;
  }

  function expression(): Expression {
    const token = peek();
    if (token === '[' || token === '{') return { text: '', parts: parts(token) };
    if (!/^".*"$/s.test(token)) return { text: word(), parts: parts('(') };
    position++;
    return {
      text: token.slice(1, -1).replace(/\\(?:u[\da-fA-F]{4}|["\\/bfnrt])/g, unescaped),
      parts: new Map(),
    };
  }

  function entry(keyword: string): Entry {
    const found: Entry = { name: word(), value: '', isList: false, attributes: [] };
    if (keyword === 'datasource' || keyword === 'generator') expect('=');
    if (keyword !== 'enum') found.value = expression().text;
    found.isList = skip('[');
    if (found.isList) expect(']');
    skip('?');
    while (skip('@')) found.attributes.push(expression());
    return found;
  }

  const blocks: Block[] = [];
  while (position < tokens.length) {
    if (!KEYWORDS.includes(peek())) throw unreadable();
    const block: Block = { keyword: word(), name: word(), entries: [], attributes: [] };
    expect('{');
    while (!skip('}')) {
      if (skip('@@')) block.attributes.push(expression());
      else block.entries.push(entry(block.keyword));
    }
    blocks.push(block);
  }
  return blocks;
}

function unescaped(escape: string): string {
  return JSON.parse(`"${escape}"`);
}
