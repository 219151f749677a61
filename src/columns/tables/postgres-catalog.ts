// What PostgreSQL's catalog says of a table. Nothing here knows a key's type: its index says how it is ordered.
import { quote } from '../../base/errors.js';
import { type Query, postgres } from '../dialects.js';
import { type Place, cannotHoldCells, keyIndexOf, unfitTable } from '../table.js';
import { HAS_AFTER_TRIGGER } from './postgres-triggers.js';

/** A column of a unique index. All but `name` are SQL, with their schemas, so the search path has no say. */
export interface KeyPart {
  name: string;
  type: string;
  /** A COLLATE clause, or nothing. */
  collate: string;
  less: string;
  equal: string;
  greater: string;
}

export interface Description {
  oid: string;
  hasAfterTrigger: boolean;
  keyMayBeNull: boolean;
  key: KeyPart[];
}

interface CatalogEntry extends Pick<Description, 'oid' | 'hasAfterTrigger'> {
  hidesRows: boolean;
  hasChildren: boolean;
  columns: { name: string; type: string; notNull: boolean }[];
  indexes: KeyPart[][];
}

/** A B-tree's operators are numbered: 1 is less, 3 is equal and 5 is greater. */
const operator = (
  strategy: number,
): string => `(SELECT format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname)
  FROM pg_amop JOIN pg_operator o ON o.oid = amopopr
  WHERE amopfamily = opcfamily AND amoplefttype = opcintype AND amoprighttype = opcintype AND amopstrategy = ${strategy})`;

/** Everything is read as text, so that the application's type parsers change nothing. */
const DESCRIBE = `SELECT json_build_object(
  'oid', c.oid::text,
  'hidesRows', row_security_active(c.oid),
  'hasChildren', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
  'hasAfterTrigger', ${HAS_AFTER_TRIGGER},
  'columns', ARRAY(SELECT json_build_object('name', attname, 'type', format_type(atttypid, atttypmod), 'notNull', attnotnull)
    FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
  'indexes', ARRAY(SELECT to_json(ARRAY(
      SELECT json_build_object('name', attname,
        'type', (SELECT format('%s.%I', typnamespace::regnamespace, typname) FROM pg_type WHERE oid = atttypid),
        'collate', concat((SELECT format('COLLATE %s.%I', collnamespace::regnamespace, collname)
          FROM pg_collation WHERE oid = indcollation[part])),
        'less', ${operator(1)}, 'equal', ${operator(3)}, 'greater', ${operator(5)})
      FROM generate_series(0, indnkeyatts - 1) AS part
        JOIN pg_attribute ON attrelid = c.oid AND attnum = indkey[part]
        JOIN pg_opclass ON pg_opclass.oid = indclass[part] ORDER BY part))
    FROM pg_index WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
    ORDER BY indisprimary DESC, indexrelid)
  )::text AS description FROM pg_class c WHERE c.oid = to_regclass($1::text)`;

/** Throws unless the table can be walked, and its column can hold cells. */
export async function describe(query: Query, place: Place): Promise<Description> {
  const [found] = await query(DESCRIBE, [postgres.table(place)]);
  const entry: CatalogEntry = found ? JSON.parse(found.description as string) : { columns: [], indexes: [] };
  const key = keyIndexOf(place, entry.columns, entry.indexes);
  if (entry.hidesRows) throw hiddenRows(place);
  if (entry.hasChildren)
    throw unfitTable(place, 'is inherited from, so its keys may repeat. Use partitions.');
  const { type } = entry.columns.find(({ name }) => name === place.column)!;
  if (!postgres.cellTypes.includes(type.replace(/\(\d+\)$/, '')))
    throw notText(place, `has the type ${quote(type)}`);
  const keyMayBeNull = entry.columns.some(({ name, notNull }) => !notNull && place.key.includes(name));
  return { oid: entry.oid, hasAfterTrigger: entry.hasAfterTrigger, keyMayBeNull, key };
}

export function hiddenRows(place: Place): Error {
  return unfitTable(place, 'hides rows from this role by row-level security. Use a role with BYPASSRLS.');
}

export function notText(place: Place, problem: string): Error {
  return cannotHoldCells(place, problem, postgres.widen(place, place.column, true)!);
}
