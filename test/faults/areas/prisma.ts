// These need with-servers.sh, and what `npm run test:orms` installs.
import { off } from '../fault.js';

const [CLIENT, INDEX, REQUEST, SCHEMA] = ['client', 'index', 'request', 'schema'].map(
  (name) => `integrations/prisma/${name}.ts`,
);
const tests = (names) => ['test/orms/prisma.test.ts', '-t', names];

export const FAULTS = [
  {
    promise: 'Prisma encrypts each write or throws, and no query compares cells',
    project: 'orms-postgres',
    tests: tests('writes (?:create|a nested create)|orderBy|extensions|after its look-up|unknown version'),
    faults: [
      [REQUEST, 'await sealed.seal(value)', 'value'],
      [REQUEST, 'if (!field.target) return value;', 'return value;'],
      off(REQUEST, 'COMPARING.includes(name)'),
      off(CLIENT, "typeof base.$on !== 'function'"),
      [CLIENT, 'build([...later, next])', 'base.$extends.call(this, next)'],
      off(CLIENT, '!isThere(Object(client))'),
      off(INDEX, 'error?.code === UNIQUE_VIOLATION'),
    ],
  },
  {
    promise:
      "Prisma's @unique holds in the table's own schema, and a look-up runs in the caller's transaction",
    project: 'orms-postgres',
    tests: tests('@unique|an index counts|row-level'),
    faults: [
      [INDEX, 'if (missing) throw', 'if (false) throw'],
      [CLIENT, "adapter.options?.schema ?? 'public'", "'a'"],
      [SCHEMA, "mapped(attributes, 'schema')", "'a'"],
      [CLIENT, 'if (!isOfHook)', 'if (true)'],
    ],
  },
];
