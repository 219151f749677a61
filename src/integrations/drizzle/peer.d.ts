// What this adapter uses of drizzle-orm, so that the package builds without it. This file is not published:
// users compile against their own drizzle-orm, as test/orms does.

declare module 'drizzle-orm' {
  export class SQL {
    constructor(queryChunks: unknown[]);
    readonly queryChunks: unknown[];
    protected brand: 'SQL';
  }
  export namespace SQL {
    class Aliased {
      readonly sql: SQL;
      protected brand: 'SQL.Aliased';
    }
  }
  export class Column {
    readonly name: string;
    readonly primary: boolean;
    readonly isUnique: boolean;
    readonly notNull: boolean;
    readonly isAlias?: boolean;
    readonly default: unknown;
    readonly generated: unknown;
    defaultFn: (() => unknown) | undefined;
    onUpdateFn: (() => unknown) | undefined;
  }
  export type AnyColumn = Column;
  export type GetColumnData<C, _Mode> = C;
  export class Table {
    protected brand: 'Table';
  }
  export class StringChunk {
    constructor(value: string);
    readonly value: string | string[];
    protected brand: 'StringChunk';
  }
  export class Param {
    constructor(value: unknown, encoder: { mapToDriverValue(value: never): unknown });
    readonly value: unknown;
    readonly encoder: unknown;
  }
  export class Placeholder {
    protected brand: 'Placeholder';
  }
  export class Name {
    protected brand: 'Name';
  }
  export class View {
    protected brand: 'View';
  }
  export class Subquery {
    readonly _: { sql: SQL; isWith: boolean };
  }
  export function is<T>(value: unknown, type: abstract new (...parameters: never[]) => T): value is T;
  export function isSQLWrapper(value: unknown): boolean;
  export function getTableColumns(table: Table): Record<string, Column>;
  export function eq(left: Column, right: unknown): SQL;
  export const sql: {
    (strings: TemplateStringsArray, ...parameters: unknown[]): SQL;
    raw(text: string): SQL;
  };
}

declare module 'drizzle-orm/pg-core' {
  import type { Column, Table } from 'drizzle-orm';

  export class PgDialect {
    protected brand: 'Dialect';
  }
  export interface PgCustomColumnBuilder<Config> {
    readonly config?: Config;
  }
  export function pgTable<Key extends string>(
    name: string,
    columns: Record<Key, unknown>,
  ): Table & Record<Key, Column>;
  export function customType(type: {
    dataType(): string;
    toDriver(value: never): unknown;
    fromDriver(value: never): unknown;
  }): (name: string, config: object) => unknown;
  export function getTableConfig(table: Table): {
    schema?: string;
    columns: Column[];
    primaryKeys: { columns: Column[] }[];
    foreignKeys: { reference(): { columns: Column[]; foreignColumns: Column[] } }[];
    uniqueConstraints: { columns: Column[] }[];
    indexes: { config: { unique: boolean; columns: unknown[] } }[];
  };
}

declare module 'drizzle-orm/sqlite-core' {
  export {
    type PgCustomColumnBuilder as SQLiteCustomColumnBuilder,
    PgDialect as SQLiteDialect,
    customType,
    getTableConfig,
    pgTable as sqliteTable,
  } from 'drizzle-orm/pg-core';
}

declare module 'drizzle-orm/mysql-core' {
  export {
    type PgCustomColumnBuilder as MySqlCustomColumnBuilder,
    PgDialect as MySqlDialect,
    customType,
    getTableConfig,
    pgTable as mysqlTable,
  } from 'drizzle-orm/pg-core';
}
