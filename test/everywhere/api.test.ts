// api.txt holds every public type, so that a change to a released signature shows in a diff.
// After a deliberate change, run: npm run test:everywhere -- api.test --update
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript5';
import { expect, test } from 'vitest';
import { root } from '../support/setup.js';

/** Each entry point's exports, then the declarations of those and of all that they refer to, by name. */
function apiOf(folder) {
  const { exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const entries = Object.entries(exports)
    .filter(([, { types }]) => types)
    .map(([name, { types }]) => [join('sealpack', name), join(folder, types.require)]);
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    { module: ts.ModuleKind.NodeNext, types: [] },
  );
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const declarations = new Map();

  function collect(symbol) {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target.declarations ?? []) {
      const node = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
      const file = node.getSourceFile();
      if (node.parent !== file || !file.fileName.startsWith(join(folder, 'dist')) || declarations.has(node))
        continue;
      const text = printer.printNode(ts.EmitHint.Unspecified, node, file).replace(/^(export |declare )+/, '');
      declarations.set(node, { name: target.name, text });
      visit(node);
    }
  }
  function visit(node) {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) collect(symbol);
    ts.forEachChild(node, visit);
  }

  const lists = entries.map(([name, file]) => {
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
    symbols.forEach(collect);
    return [name, ...symbols.map((symbol) => symbol.name).sort()].join('\n    ');
  });
  const sorted = [...declarations.values()].sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
  return `${[...lists, ...sorted.map(({ text }) => text)].join('\n\n')}\n`;
}

test('the public types are those in api.txt', async () => {
  await expect(apiOf(root)).toMatchFileSnapshot('api.txt');
});
