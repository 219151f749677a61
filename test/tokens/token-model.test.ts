import Database from 'libsql';
import { describe } from 'vitest';
import { memoryBackend, sqliteBackend } from '../../src/store/index.js';
import { tokenModel } from './token-model.js';

describe('memory', () => tokenModel(memoryBackend, 12));
describe('SQLite', () => tokenModel(() => sqliteBackend(new Database(':memory:')), 6));
