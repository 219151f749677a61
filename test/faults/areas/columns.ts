// The groups with a `project` need with-servers.sh --mariadb.
import { off, without } from '../fault.js';

const CODEC = 'columns/cell-codec.ts';
const POSTGRES = 'columns/tables/postgres.ts';
const TRIGGERS = 'columns/tables/postgres-triggers.ts';
const SQLITE = 'columns/tables/sqlite.ts';
const CATALOG = 'columns/tables/postgres-catalog.ts';
const MYSQL_CLIENTS = 'columns/tables/mysql-clients.ts';
const MYSQL = 'columns/tables/mysql.ts';

export const FAULTS = [
  {
    promise: 'A cell hides all of its value, and opens only in its own column and row, with its own term',
    tests: ['test/columns/sealed-column.test.ts'],
    faults: [
      without(CODEC, ", encrypt: 'all'"),
      without('columns/cell.ts', '${name}'),
      without('columns/cell.ts', '${term}'),
      without('columns/cell.ts', '${row}'),
      ['columns/sealed-column.ts', "'row' in options", 'options.row'],
      [CODEC, '!cell && readPlaintext', '!cell'],
      ['columns/cell.ts', 'hasHeader(record) ?', 'true ?'],
      off('columns/cell.ts', 'hasHeader(fromBase64url(wholeGroups)!)'),
      without('columns/search-terms.ts', '/${this.#name}'),
      [CODEC, 'if (isTakenForCell(text))', 'if (false)'],
    ],
  },
  {
    promise: 'A migration loses no write and no row',
    tests: [
      'test/columns/sqlite.test.ts',
      '-t',
      'between its read|NOCASE|tells apart|refuses|staged|binding|bound cells|empty key|sets the cell|malformed|names this column|cellsOnly|returns nothing|into a number',
    ],
    faults: [
      off(SQLITE, '!isSame(now?.value, row.value)'),
      off(SQLITE, 'rows(rewrittenSql, [...row.key, next]).length > 0'),
      [SQLITE, 'fatal: true', 'fatal: false'],
      ['columns/sealed-column.ts', 'name === this.name', 'true'],
      off('columns/renewal.ts', 'rules.cellsOnly'),
      off('columns/renewal.ts', 'value === undefined'),
      [SQLITE, 'AND +t.', 'AND t.'],
      off('columns/migration.ts', 'this.options.bindRows === undefined'),
      off('columns/renewal.ts', "stored.id === ''"),
      [SQLITE, 'collate: coll ?', 'collate: false ?'],
      without('columns/migration.ts', 'else await this.#migrateAlone(row);'),
      without('columns/renewal.ts', ' || serializer.isStaged(before.keyId)'),
      ['columns/renewal.ts', ': rotation.row;', ': undefined;'],
      ['columns/table.ts', 'place.key.includes(name)', 'true'],
    ],
  },
  {
    promise:
      'On PostgreSQL, a migration loses no write, a name stays a name, no plaintext is sent, and a count is whole',
    project: 'servers',
    tests: [
      'test/servers/columns.test.ts',
      '-t',
      'PostgreSQL.*(?:between its read|midway|DROP|triggers|address|log$|citext|float8|read back|settings$|any two|where tells)',
    ],
    faults: [
      without(POSTGRES, ' AND ${VERSION} = given.version'),
      without(POSTGRES, '...isKey((index) => `given.key${index}`),'),
      off(POSTGRES, 'now.value !== row.value'),
      [
        POSTGRES,
        'query(lock, row.key as string[])',
        'query(`${lock} /* ${row.value} */`, row.key as string[])',
      ],
      without(POSTGRES, ", ${failsUnlessEqual(`t.${column}`, 'given.next')} AS checked"),
      [POSTGRES, 'needsTrial = hasAfterTrigger', 'needsTrial = false'],
      [POSTGRES, 'set_config(name, portable, true)', '1'],
      [POSTGRES, 'set_config(name, own, true)', '1'],
      [POSTGRES, "ELSE 'key' END", 'END'],
      [CATALOG, "'greater', ${operator(5)}", "'greater', '>'"],
      ['columns/tables/postgres-clients.ts', "!('totalCount' in db)", 'true'],
      without(TRIGGERS, 'SET CONSTRAINTS ALL IMMEDIATE;'),
      [TRIGGERS, "text.replace(/['\\\\]/g, '$&$&')", 'text'],
      [POSTGRES, 'WHERE row_security_active(', 'WHERE false AND row_security_active('],
      ['columns/dialects.ts', `name.replaceAll('"', '""')`, 'name'],
    ],
  },
  {
    promise:
      "On MySQL, a migration loses no write, ends no transaction of the application's, and a count is whole",
    project: 'servers',
    tests: [
      'test/servers/columns-mysql.test.ts',
      '-t',
      '^a pool with promises.*(?:only the case|where tells|as a name)|MariaDB.*(?:does not end|same connection|where takes|does not wait|trigger|enum|TIMESTAMP|without transactions|is exact|it needs)',
    ],
    faults: [
      [MYSQL, 'before.get(row.key.join()) === row.value', 'before.has(row.key.join())'],
      [MYSQL, 'stored === next', 'true'],
      [MYSQL_CLIENTS, '(held.push(command), command)', 'addCommand.call(connection, command)'],
      off(MYSQL, '!isText && NUMERIC_TYPE.test(type)'),
      off(MYSQL_CLIENTS, '(serverStatus & (IN_TRANSACTION | AUTOCOMMIT)) !== AUTOCOMMIT'),
      [MYSQL, "mayWait ? '' : WITHOUT_WAITING", "''"],
      [MYSQL, 'if (withoutUndo)', 'if (false)'],
      without(MYSQL, '|enum'),
      off(MYSQL, "type.startsWith('timestamp')"),
      off(MYSQL, 'collation !== undefined'),
      ['columns/dialects.ts', "name.replaceAll('`', '``')", 'name'],
      ['columns/dialects.ts', '${mysqlBytes(sql)} = ${mysqlBytes(bind(text))}', '${sql} = ${bind(text)}'],
      off('columns/blind-indexes.ts', 'wanted.isUnique && !isUnique'),
    ],
  },
  {
    promise: 'A partial index does not count as a whole one',
    tests: ['test/columns/sqlite.test.ts', '-t', 'it needs'],
    faults: [off('columns/blind-indexes.ts', 'isPartial && !wanted.where')],
  },
  {
    promise: "The command changes nothing under flags that contradict the column's cells",
    tests: ['test/columns/command.test.ts', '-t', 'another name|another normalization|one tenant'],
    faults: [
      ['cli/column-checks.ts', 'if (!refusal) return;', 'return;'],
      ['cli/column-checks.ts', 'if (unknown === undefined) return;', 'return;'],
      ['cli/column.ts', '|| where || allRows', '|| true'],
      without('cli/column.ts', 'conditions.push([tenantColumn, tenant]);'),
    ],
  },
];
