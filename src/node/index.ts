export { type KeyFileOptions, keyFile } from './key-file.js';
export { loadFile, saveFile } from './record-file.js';
