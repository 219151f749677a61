import Libsql from 'libsql';
import { kind } from './database.js';

/** After an EXPLAIN, libsql keeps its snapshot and can no longer write, so each gets a connection of its own. */
export async function planOf({ file, plan }, sql, values) {
  if (kind !== 'sqlite') return plan(sql, values);
  const connection = new Libsql(file);
  const steps = connection.prepare(`EXPLAIN QUERY PLAN ${sql}`).all(values);
  connection.close();
  return steps.map(({ detail }) => detail).join('\n');
}
