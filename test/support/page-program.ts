// The examples of a page are one program, read from the top.

/** A later block may import a name again, so that it can be copied on its own. */
export function programOf(blocks) {
  const imports = new Set();
  const body = blocks
    .join('\n')
    .replace(/^import (\w+)?(?:, )?(?:\{([^}]+)\})? from ('.+');$/gm, (_line, name, names = '', from) => {
      if (name) imports.add(`import ${name} from ${from};`);
      for (const each of names.split(',').filter((part) => part.trim()))
        imports.add(`import { ${each.trim()} } from ${from};`);
      return '';
    });
  return `${[...imports].join('\n')}\n(await import('node:util')).inspect.defaultOptions.breakLength = Infinity;\n${body}\nprocess.exit();`;
}
