export { checkClaimedFields, claimedFields } from './document-check.js';
export { type RecordDocument, toDocument } from './document.js';
export { type RecordInfo, inspect } from './inspect.js';
export { type RecordInput, isRecord, peek, recordBytes, toText } from './record-input.js';
