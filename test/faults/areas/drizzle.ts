// These need with-servers.sh --mariadb, and what `npm run test:orms` installs.
import { off, without } from '../fault.js';

const [COLUMN, DATABASE, SEARCH, TABLES, USES] = ['column', 'database', 'search', 'tables', 'uses'].map(
  (name) => `integrations/drizzle/${name}.ts`,
);
const tests = ['test/orms/drizzle.test.ts'];

export const FAULTS = [
  {
    promise: 'Drizzle encrypts each write or throws, and no query compares or copies cells',
    project: 'orms-postgres',
    tests,
    faults: [
      [COLUMN, 'column.sealSync(value)', 'value'],
      [COLUMN, 'if (sealing.isChecked)', 'if (true)'],
      off(SEARCH, 'sealing.isChecked'),
      [DATABASE, 'get: parameter.make', 'value: parameter.make()'],
      [DATABASE, 'sealed.sealSync(value ?? null)', 'value'],
      off(DATABASE, '!isSafe'),
      [DATABASE, 'if (copied)', 'if (false)'],
      without(DATABASE, 'probe(db as never, dialect);'),
      [DATABASE, 'sealDatabase(replica)', 'void replica'],
      [USES, 'return isInList && startsItem', 'return true || isInList && startsItem'],
      without(USES, 'sealed ??= sealedIn(right);'),
      [USES, 'if (unread)', 'if (false)'],
      [TABLES, '[schema, declaredIn(db)]', '[schema]'],
    ],
  },
  {
    promise:
      'On MySQL, a Drizzle search finds its rows under any number of keys, and an upsert never misses its row',
    project: 'orms-other-mysql',
    tests,
    faults: [off(SEARCH, 'terms.length > INDEXED_KEYS'), off(DATABASE, 'column.isUnique')],
  },
];
