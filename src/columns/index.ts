export type { Row } from './cell.js';
export type { MigrationOptions, MigrationProgress } from './migration.js';
export {
  type CellOptions,
  SealedColumn,
  type SealedColumnOptions,
  type SearchOptions,
} from './sealed-column.js';
export type { Searchable } from './search-terms.js';
export type { ColumnLocation } from './table.js';
