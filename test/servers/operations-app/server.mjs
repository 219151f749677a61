// Serves the data on a free port, and prints its address.
import { once } from 'node:events';
import express from 'express';
import session from 'express-session';
import { email, notesOf, pool, sessions, tokens } from './data.mjs';

const app = express();
app.use(session({ store: sessions, secret: 'made up', resave: false, saveUninitialized: false }));

/** Writes a record called `id` to every place, and reads the session. */
app.post('/:tenant/:id', async ({ params: { tenant, id }, session: own }, response) => {
  own.visits = (own.visits ?? 0) + 1;
  await tokens.get(id, () => ({ value: `token ${id}`, ttl: 3_600_000 }));
  await pool.query('INSERT INTO users VALUES ($1, $2)', [id, await email.seal(`${id}@Example.com`)]);
  await notesOf(tenant).set(id, `note ${id}`);
  response.json(own.visits);
});

app.get('/:tenant/:id', async ({ params: { tenant, id }, session: own }, response) => {
  const { rows } = await pool.query('SELECT email FROM users WHERE id = $1', [id]);
  response.json({
    visits: own.visits,
    token: await tokens.get(id, () => ({ value: 'lost', ttl: 1 })),
    email: await email.open(rows[0].email),
    note: await notesOf(tenant).get(id),
  });
});

app.get('/search', async ({ query }, response) => {
  const sql = 'SELECT id FROM users WHERE substr(email, 1, 32) = ANY ($1)';
  const { rows } = await pool.query(sql, [await email.searchTerms(query.email)]);
  response.json(rows.map(({ id }) => id));
});

app.use((error, _request, response, _next) => response.status(500).json(`${error.code}: ${error.message}`));

const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');
console.log(`http://127.0.0.1:${server.address().port}`);
// The pipe closes with the test, however that ends.
process.stdin.resume().on('end', () => process.exit());
