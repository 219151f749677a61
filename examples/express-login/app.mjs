import { scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import express from 'express';
import session from 'express-session';

const escapeHtml = (text) => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
const page = (body) =>
  `<!doctype html><html lang="en"><meta charset="utf-8"><title>sealpack login</title>${body}</html>`;
const loginPage = (notice = '') =>
  page(`<h1>Log in</h1><p role="alert">${notice}</p><form method="post" action="/login">
    <label>Name <input name="name" required></label>
    <label>Password <input name="password" type="password" required></label> <button>Log in</button></form>`);

/** A login app that works on any session store. Any name logs in with the one password. */
export function loginApp({ store, cookieSecret, password }) {
  const hash = (text) => promisify(scrypt)(String(text), cookieSecret, 32);
  const app = express();
  app.use(express.urlencoded());
  app.use(
    session({
      store,
      secret: cookieSecret,
      resave: false,
      saveUninitialized: false,
      cookie: { maxAge: 86_400_000, sameSite: 'lax', secure: 'auto' },
    }),
  );

  app.get('/', (request, response) => {
    const { user } = request.session;
    if (!user) return response.send(loginPage());
    response.send(
      page(`<h1>Hello, ${escapeHtml(user.name)}</h1><p>Logged in since ${new Date(user.since).toUTCString()}.</p>
        <form method="post" action="/count"><button>Count: ${request.session.count}</button></form>
        <form method="post" action="/logout"><button>Log out</button></form>`),
    );
  });

  app.post('/login', async (request, response) => {
    const { name, password: given } = request.body ?? {};
    if (!name || !timingSafeEqual(await hash(given), await hash(password)))
      return response.status(401).send(loginPage('Wrong password.'));
    // A new id at login, so that one planted beforehand is worth nothing.
    await promisify(request.session.regenerate).call(request.session);
    Object.assign(request.session, { user: { name: String(name), since: new Date() }, count: 0 });
    await saveAndGoHome(request, response);
  });

  app.post('/count', async (request, response) => {
    if (request.session.user) request.session.count++;
    await saveAndGoHome(request, response);
  });

  app.post('/logout', async (request, response) => {
    await promisify(request.session.destroy).call(request.session);
    response.clearCookie('connect.sid').redirect('/');
  });
  return app;
}

/** Browsers follow a redirect before its body ends, which is when express-session would save. */
async function saveAndGoHome(request, response) {
  if (request.session.user) await promisify(request.session.save).call(request.session);
  response.redirect('/');
}
