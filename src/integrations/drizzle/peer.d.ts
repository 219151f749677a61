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
    readonly value: string[];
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
  export function isSQLWrapper(value: unknown): value is { getSQL(): SQL };
  export function getTableColumns(table: Table): Record<string, Column>;
  export const sql: {
    (strings: TemplateStringsArray, ...parameters: unknown[]): SQL;
    raw(text: string): SQL;
  };
}

declare module 'drizzle-orm/pg-core' {
  import type { Column, Table } from 'drizzle-orm';

  export type ConvertCustomConfig<Name, Values> = [Name, Values];
  export interface PgCustomColumnBuilder<Config> {
    readonly config?: Config;
  }
  export function customType<_Values>(type: {
    dataType(): string;
    toDriver(value: never): unknown;
    fromDriver(value: never): unknown;
  }): (name: string, config: object) => never;
  export function getTableConfig(table: Table): {
    primaryKeys: { columns: Column[] }[];
    foreignKeys: { reference(): { columns: Column[]; foreignColumns: Column[] } }[];
    uniqueConstraints: { columns: Column[] }[];
    indexes: { config: { unique: boolean; columns: { name?: string }[] } }[];
  };
}
