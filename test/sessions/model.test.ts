import Database from 'libsql';
import { describe } from 'vitest';
import { memoryBackend, sqliteBackend } from '../../src/store/index.js';
import { modelSuite } from './model-suite.js';

describe('in memory', () => modelSuite(memoryBackend, { seeds: Number(process.env.MODEL_SEEDS ?? 6) }));
describe('on SQLite', () => modelSuite(() => sqliteBackend(new Database(':memory:')), { seeds: 2 }));
