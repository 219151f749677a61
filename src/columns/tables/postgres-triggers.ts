// A trigger that rewrites the column, as `lower(email)` does, would ruin each cell after its plaintext is gone. A batch
// is one statement, so each check is part of the statement that it must undo.

const REWRITTEN = 'sealpack: a trigger changed the cell';

/** For a statement on `pg_class c`. Bit 2 of the type is BEFORE, and bit 16 is UPDATE. */
export const HAS_AFTER_TRIGGER = `EXISTS (SELECT FROM pg_trigger WHERE NOT tgisinternal AND tgtype & 18 = 16
  AND (tgrelid = c.oid OR tgrelid IN (SELECT relid FROM pg_partition_tree(c.oid))))`;

/** For RETURNING, which sees what BEFORE triggers did. SQL raises an error only by a cast that fails. */
export function failsUnlessEqual(stored: string, sent: string): string {
  return `(CASE WHEN ${stored} IS DISTINCT FROM ${sent} COLLATE "C" THEN '${REWRITTEN}' END)::int`;
}

export function isRewrite(error: unknown): boolean {
  return String((error as Error | undefined)?.message).includes(REWRITTEN);
}

export function literal(text: string | null): string {
  return text === null ? 'NULL' : `E'${text.replace(/['\\]/g, '$&$&')}'`;
}

/**
 * Makes one change, looks at what AFTER triggers left of it, and takes it back. The names are quoted, and the table's
 * alias is `t`. A block takes no parameters, so its text holds the row's key and the cell.
 */
export function trialOf(table: string, column: string, isRow: string, next: string | null): string {
  return `DO ${literal(`BEGIN
    UPDATE ${table} t SET ${column} = ${literal(next)} WHERE ${isRow};
    IF NOT FOUND THEN RAISE serialization_failure; END IF;
    SET CONSTRAINTS ALL IMMEDIATE;
    PERFORM ${failsUnlessEqual(`t.${column}`, `${literal(next)}::text`)} FROM ${table} t WHERE ${isRow};
    RAISE SQLSTATE 'SP000';
  EXCEPTION WHEN SQLSTATE 'SP000' THEN NULL; END`)}`;
}
