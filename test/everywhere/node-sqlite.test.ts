import { describe } from 'vitest';
import { sqliteBackend } from '../../src/store/index.js';
import { backendSuite } from '../store/backend-suite.js';

const { DatabaseSync } = process.getBuiltinModule('node:sqlite');
describe('node:sqlite', () => backendSuite(() => sqliteBackend(new DatabaseSync(':memory:'))));
