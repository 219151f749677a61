// An e-mail column that the database can search and keep unique, without seeing an address.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { type App, DATABASE } from './app.js';

export async function searchColumn({ db, email }: App): Promise<void> {
  db.exec('CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT)');
  db.exec('CREATE UNIQUE INDEX users_email ON users (substr(email, 1, 32))');
  const insert = async (address: string): Promise<unknown> =>
    db.prepare('INSERT INTO users (email) VALUES (?)').run(await email.seal(address));
  await insert('support@example.com');
  await insert('Billing@example.com');
  assert(!readFileSync(DATABASE).includes('@example.com'));

  const [blindIndex] = await email.searchTerms('BILLING@example.com');
  const found = db.prepare('SELECT id, email FROM users WHERE substr(email, 1, 32) = ?').get(blindIndex) as {
    id: number;
    email: string;
  };
  console.log(`BILLING@example.com finds row ${found.id}, which holds ${found.email.slice(0, 48)}…`);
  console.log(`With the key, that decrypts to ${await email.open(found.email)}.`);

  const refusal = await insert('billing@example.com').catch((error: unknown) => error);
  assert(refusal instanceof Error, 'The same address was stored twice.');
  console.log(`The same address again: ${refusal.message}`);
}
