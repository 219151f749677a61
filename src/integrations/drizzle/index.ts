export { sealedMysqlText, sealedSqliteText, sealedText } from './column.js';
export { sealDatabase } from './database.js';
export { matches, matchesAny, searchTerm } from './search.js';
export { columnsOf } from './tables.js';
