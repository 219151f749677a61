// The SQL that differs between databases. `migrate` and the ORM adapters share it.
import { RECORD_START, TERM_LENGTH } from './cell.js';

/** Names are as the database has them, without quotes. Without `schema`, the connection's default applies. */
export interface TableName {
  schema?: string | undefined;
  table: string;
}

/** Runs a statement that has the database's own placeholders (`$1` or `?`), and returns its rows. */
export type Query = (sql: string, values: string[]) => Promise<Record<string, unknown>[]>;

/** Adds a parameter to the statement that is being built, and returns its placeholder. */
export type Bind = (value: string) => string;

/** A whole column, or the blind index at the start of its cells. */
export interface IndexPart {
  column: string;
  isBlind: boolean;
}

export interface ExistingIndex {
  isUnique: boolean;
  isPartial: boolean;
  /** Undefined stands for any other expression. */
  parts: (IndexPart | undefined)[];
}

/** Where a method takes `sql`, that is a column as the statement names it, quoted already. */
export interface Dialect {
  readonly name: 'postgres' | 'sqlite' | 'mysql';
  /** The column types that hold a cell of any usual length, in lower case. The first is the one to advise. */
  readonly cellTypes: readonly string[];
  quote(name: string): string;
  table(name: TableName): string;
  /** The blind index of a column, as a part of CREATE INDEX. */
  blindIndex(sql: string): string;
  /** A condition that uses that index: the cell starts with one of these terms. */
  hasTerm(sql: string, terms: readonly string[], bind: Bind): string;
  /** A condition: the column holds exactly one of these texts, whatever its collation. */
  hasText(sql: string, texts: readonly string[], bind: Bind): string;
  /** The condition of the CHECK that keeps plaintext out. */
  check(sql: string, isSearchable: boolean): string;
  /** The statement that lets a column hold cells and keeps its data. SQLite needs none. */
  widen(table: TableName, column: string, isNullable: boolean): string | undefined;
  /** What follows `CREATE [UNIQUE] INDEX`, up to the list of parts. */
  indexOn(index: string, table: TableName): string;
  /** A table's indexes, or undefined if there is no such table. */
  indexes(query: Query, table: TableName): Promise<ExistingIndex[] | undefined>;
}

const doubleQuote = (name: string): string => `"${name.replaceAll('"', '""')}"`;
const backQuote = (name: string): string => `\`${name.replaceAll('`', '``')}\``;
const termOf = (sql: string): string => `substr(${sql}, 1, ${TERM_LENGTH})`;
const recordStartOf = (sql: string, isSearchable: boolean): string =>
  `substr(${sql}, ${isSearchable ? TERM_LENGTH + 1 : 1}, ${RECORD_START.length})`;

function qualified(quote: Dialect['quote'], { schema, table }: TableName): string {
  return schema === undefined ? quote(table) : `${quote(schema)}.${quote(table)}`;
}

/** Written out, since drivers differ in how they send an array. */
export function postgresArray(texts: readonly (string | null)[]): string {
  return `{${texts.map((text) => (text === null ? 'NULL' : `"${text.replace(/["\\]/g, '\\$&')}"`)).join(',')}}`;
}

const NAME = /"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]|[\w$\P{ASCII}]+/u.source;
const TOKEN = new RegExp(`--.*|/\\*[^]*?\\*/|'(?:[^']|'')*'|${NAME}|\\S`, 'gu');
const WHOLE_COLUMN = new RegExp(`^(${NAME})$`, 'u');
const BLIND_INDEX = new RegExp(
  `^(?:"?substr(?:ing)?"?\\((${NAME})(?:::text)?,1|"left"\\((${NAME})(?:::text)?),${TERM_LENGTH}\\)(?:asc|desc)?$`,
  'iu',
);

function tokensOf(sql: string): string[] {
  return (sql.match(TOKEN) ?? []).filter((token) => !/^(?:--|\/\*)/.test(token));
}

/** Reads one part of an index's definition, as PostgreSQL prints it or as SQLite stored it. */
function partOf(tokens: readonly string[]): IndexPart | undefined {
  const text = tokens.join('');
  const name = (BLIND_INDEX.exec(text) ?? WHOLE_COLUMN.exec(text))?.slice(1).find(Boolean);
  if (name === undefined) return undefined;
  const mark = name[0]!;
  const column = '"`['.includes(mark) ? name.slice(1, -1).replaceAll(mark + mark, mark) : name;
  return { column, isBlind: name !== text };
}

/** The tokens of each part in a CREATE INDEX. SQLite's catalog has an index's expressions in no other form. */
function partsIn(creation: string): string[][] {
  const parts: string[][] = [];
  let depth = 0;
  for (const token of tokensOf(creation)) {
    if (token === ')' && --depth === 0) break;
    if (depth === 0 ? token === '(' : depth === 1 && token === ',') parts.push([]);
    else parts.at(-1)?.push(token);
    if (token === '(') depth++;
  }
  return parts;
}

export const postgres: Dialect = {
  name: 'postgres',
  cellTypes: ['text', 'character varying'],
  quote: doubleQuote,
  table: (name) => qualified(doubleQuote, name),
  blindIndex: termOf,
  hasTerm: (sql, terms, bind) => postgres.hasText(termOf(sql), terms, bind),
  hasText: (sql, texts, bind) => `${sql} = ANY(CAST(${bind(postgresArray(texts))} AS text[]))`,
  check: (sql, isSearchable) => `${recordStartOf(sql, isSearchable)} = '${RECORD_START}'`,
  widen: (table, column) => `ALTER TABLE ${postgres.table(table)} ALTER ${doubleQuote(column)} TYPE text`,
  indexOn: (index, table) => `IF NOT EXISTS ${index} ON ${postgres.table(table)}`,
  async indexes(query, table) {
    const [row] = await query(
      `SELECT to_json(ARRAY(SELECT json_build_object('isUnique', indisunique, 'isPartial', indpred IS NOT NULL, 'parts',
          ARRAY(SELECT pg_get_indexdef(indexrelid, part, true) FROM generate_series(1, indnkeyatts) AS part))
        FROM pg_index WHERE indisvalid AND indrelid = c.oid))::text AS list
      FROM pg_class c WHERE c.oid = to_regclass($1::text)`,
      [postgres.table(table)],
    );
    if (!row) return undefined;
    const list: (Omit<ExistingIndex, 'parts'> & { parts: string[] })[] = JSON.parse(row.list as string);
    return list.map((index) => ({ ...index, parts: index.parts.map((part) => partOf(tokensOf(part))) }));
  },
};

export const sqlite: Dialect = {
  name: 'sqlite',
  cellTypes: ['text', 'varchar'],
  quote: doubleQuote,
  table: (name) => qualified(doubleQuote, name),
  blindIndex: termOf,
  hasTerm: (sql, terms, bind) =>
    `${termOf(sql)} IN (SELECT value FROM json_each(${bind(JSON.stringify(terms))}))`,
  hasText: (sql, texts, bind) =>
    `${sql} COLLATE BINARY IN (SELECT value FROM json_each(${bind(JSON.stringify(texts))}))`,
  check: postgres.check,
  widen: () => undefined,
  indexOn: (index, { schema, table }) =>
    `IF NOT EXISTS ${sqlite.table({ schema, table: index })} ON ${doubleQuote(table)}`,
  async indexes(query, { schema = 'main', table }) {
    const columns = await query('SELECT name FROM pragma_table_xinfo(?, ?)', [table, schema]);
    if (columns.length === 0) return undefined;
    const rows = await query(
      `SELECT list.name AS name, list."unique" AS is_unique, list.partial AS is_partial, part.name AS column_name, stored.sql AS creation
      FROM pragma_index_list(?, ?) AS list JOIN pragma_index_info(list.name, ?) AS part
        LEFT JOIN ${doubleQuote(schema)}.sqlite_master AS stored ON stored.type = 'index' AND stored.name = list.name
      ORDER BY list.name, part.seqno`,
      [table, schema, schema],
    );
    return indexesOf(rows, ({ column_name: column, creation }, position) => {
      if (column !== null) return { column: String(column), isBlind: false };
      const part = partOf(partsIn(String(creation))[position] ?? []);
      // An expression may spell a name in another case than the table does.
      const found = columns.find(({ name }) => String(name).toLowerCase() === part?.column.toLowerCase());
      return part && found && { ...part, column: String(found.name) };
    });
  },
};

/** MySQL and MariaDB. Their usual collations ignore case and trailing spaces, so exact comparisons are of bytes. */
export const mysql: Dialect = {
  name: 'mysql',
  cellTypes: ['text', 'mediumtext', 'longtext'],
  quote: backQuote,
  table: (name) => qualified(backQuote, name),
  // MariaDB cannot index an expression. Terms are lower-case hex, so no collation takes two of them for equal.
  blindIndex: (sql) => `${sql}(${TERM_LENGTH})`,
  hasTerm: (sql, terms, bind) => anyOf(terms, (term) => `${sql} LIKE ${bind(`${term}%`)}`),
  hasText: (sql, texts, bind) =>
    // The first comparison is there for the index.
    anyOf(texts, (text) => `${sql} = ${bind(text)} AND ${mysqlBytes(sql)} = ${mysqlBytes(bind(text))}`),
  check: (sql, isSearchable) => `${mysqlBytes(recordStartOf(sql, isSearchable))} = '${RECORD_START}'`,
  widen: (table, column, isNullable) =>
    `ALTER TABLE ${mysql.table(table)} MODIFY ${backQuote(column)} text${isNullable ? '' : ' NOT NULL'}`,
  indexOn: (index, table) => `${index} ON ${mysql.table(table)}`,
  async indexes(query, { schema = '', table }) {
    const isTable = "table_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND table_name = ?";
    const found = await query(`SELECT 1 FROM information_schema.tables WHERE ${isTable}`, [schema, table]);
    if (found.length === 0) return undefined;
    const rows = await query(
      `SELECT index_name AS name, 1 - non_unique AS is_unique, 0 AS is_partial, column_name AS column_name, sub_part AS prefix
      FROM information_schema.statistics WHERE ${isTable} AND index_type <> 'FULLTEXT' ORDER BY index_name, seq_in_index`,
      [schema, table],
    );
    return indexesOf(rows, ({ column_name: column, prefix }) => {
      const isBlind = Number(prefix) === TERM_LENGTH;
      return column !== null && (isBlind || prefix === null)
        ? { column: String(column), isBlind }
        : undefined;
    });
  },
};

/** A text's UTF-8, whatever character set the column or the connection has. */
export function mysqlBytes(sql: string): string {
  return `CAST(CONVERT(${sql} USING utf8mb4) AS BINARY)`;
}

function anyOf(texts: readonly string[], condition: (text: string) => string): string {
  return texts.length === 0 ? '1 = 0' : `(${texts.map(condition).join(' OR ')})`;
}

/** From one row for each part of each index, in order. */
function indexesOf(
  rows: readonly Record<string, unknown>[],
  partIn: (row: Record<string, unknown>, position: number) => IndexPart | undefined,
): ExistingIndex[] {
  const byName = new Map<string, ExistingIndex>();
  for (const row of rows) {
    const index: ExistingIndex = byName.get(String(row.name)) ?? {
      isUnique: Number(row.is_unique) === 1,
      isPartial: Number(row.is_partial) === 1,
      parts: [],
    };
    index.parts.push(partIn(row, index.parts.length));
    byName.set(String(row.name), index);
  }
  return [...byName.values()];
}
