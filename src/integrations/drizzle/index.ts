export { matches, matchesAny, searchTerm, sealedText } from './column.js';
export { sealDatabase } from './database.js';
