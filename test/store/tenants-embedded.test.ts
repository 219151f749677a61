import { join } from 'node:path';
import Database from 'libsql';
import { describe } from 'vitest';
import { memoryBackend, sqliteBackend } from '../../src/store/index.js';
import { scratchFolder } from '../support/setup.js';
import { tenantRaces, tenantSuite } from './tenant-suite.js';

describe('memory', () => tenantSuite(memoryBackend, 40));

describe('SQLite', () => {
  tenantSuite(() => sqliteBackend(new Database(':memory:')), 10);
  tenantRaces(() => {
    const path = join(scratchFolder(), 'keys.db');
    const db = new Database(path);
    db.exec('PRAGMA journal_mode = WAL');
    db.close();
    return `sqlite:${path}`;
  });
});
