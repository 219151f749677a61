// Just enough reading of JavaScript to tell code from text, and to find where an expression ends.

const COMMENT_OR_STRING = /\/\*[^]*?\*\/|\/\/.*|'(?:\\[^]|[^'\\\n])*'|"(?:\\[^]|[^"\\\n])*"/y;
const REGULAR_EXPRESSION = /\/(?:\\.|\[(?:\\.|[^\]\\\n])*\]|[^/\\[\n])+\//y;
const BEFORE_AN_OPERAND = /(?:[(,=:[!&|?{};<>*]|\b(?:return|typeof|case|of|in))\s*$/;
/** From a template's start, or the end of one of its expressions, to the next such place. */
const TEMPLATE_TEXT = /[`}](?:\\[^]|\$(?!\{)|[^`\\$])*(?:`|\$\{)/y;

function matchAt(pattern: RegExp, text: string, index: number): string | undefined {
  pattern.lastIndex = index;
  return pattern.exec(text)?.[0];
}

/** Without comments, and with `""` for each string and regular expression. A template keeps its expressions. */
export function codeOnly(source: string): string {
  const parts: string[] = [];
  /** For each open brace, whether it began an expression in a template. */
  const braces: boolean[] = [];
  let end = 0;
  for (const { 0: character, index } of source.matchAll(/['"`/{}]/g)) {
    if (index < end) continue;
    parts.push(source.slice(end, index));
    let skipped: string | undefined;
    let standIn = '""';
    if (character === '{') {
      braces.push(false);
    } else if (character === '`' || (character === '}' && braces.pop())) {
      skipped = matchAt(TEMPLATE_TEXT, source, index);
      const opens = skipped?.endsWith('${') === true;
      if (opens) braces.push(true);
      standIn = `${character === '}' ? ')+' : ''}""${opens ? '+(' : ''}`;
    } else if (character !== '}') {
      skipped = matchAt(COMMENT_OR_STRING, source, index);
      if (skipped && character === '/') standIn = ' ';
      else if (character === '/' && BEFORE_AN_OPERAND.test(parts.slice(-4).join('').trimEnd().slice(-8)))
        skipped = matchAt(REGULAR_EXPRESSION, source, index);
    }
    parts.push(skipped ? standIn : character);
    end = index + (skipped?.length ?? 1);
  }
  return parts.join('') + source.slice(end);
}

const LINE_GOES_ON = /(?<=[=+?:|&.]\s*)\n|\n\s*[.+?:|&]/y;

/** The expression that begins at `start` of some `codeOnly` text, or with `isBlock`, the rest of the block. */
export function expressionAt(code: string, start: number, isBlock = false): string {
  let depth = 0;
  for (let index = start; index < code.length; index++) {
    const character = code[index]!;
    if ('([{'.includes(character)) depth++;
    if (')]}'.includes(character)) depth--;
    const isBreak = ',;'.includes(character) || (character === '\n' && !matchAt(LINE_GOES_ON, code, index));
    if (depth < 0 || (depth === 0 && isBreak && !isBlock)) return code.slice(start, index);
  }
  return code.slice(start);
}

/** For use in a regular expression. */
export function escaped(text: string): string {
  return text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
}
