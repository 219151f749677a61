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

const button = (action, label, fields = '') =>
  `<form method="post" action="${action}">${fields}<button>${label}</button></form>`;

function deviceRow({ handle, data, createdAt }, currentHandle) {
  const action =
    handle === currentHandle
      ? 'This device'
      : button(
          '/devices/sign-out',
          'Sign out',
          `<input type="hidden" name="handle" value="${escapeHtml(handle)}">`,
        );
  return `<tr><td>${escapeHtml(data.device ?? 'Unknown')}<td>${createdAt.toUTCString()}<td>${action}`;
}

/** Any name logs in with the one password. All but the page of devices works on any session store. */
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
        ${button('/count', `Count: ${request.session.count}`)}${button('/logout', 'Log out')}
        <p><a href="/devices">Devices</a></p>`),
    );
  });

  app.post('/login', async (request, response) => {
    const { name, password: given } = request.body ?? {};
    if (!name || !timingSafeEqual(await hash(given), await hash(password)))
      return response.status(401).send(loginPage('Wrong password.'));
    // A new id at login prevents session fixation.
    await promisify(request.session.regenerate).call(request.session);
    Object.assign(request.session, {
      user: { name: String(name), since: new Date() },
      device: request.get('user-agent')?.slice(0, 200),
      count: 0,
    });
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

  app.use('/devices', devices(store));
  app.use((error, _request, response, next) =>
    error.code === 'ERR_SESSION_ENDED'
      ? response.status(409).send(loginPage('Please log in again.'))
      : next(error),
  );
  return app;
}

/** The user's sessions, with a way to end one, the others, or all. */
function devices(store) {
  const router = express.Router();
  router.use((request, response, next) => (request.session.user ? next() : response.redirect('/')));

  router.get('/', async (request, response) => {
    const sessions = await store.sessionsOf(request.session.user.name);
    const rows = sessions.map((each) => deviceRow(each, store.handleOf(request.sessionID)));
    response.send(
      page(`<h1>Devices</h1>
        <table><thead><tr><th>Browser<th>Logged in<th><tbody>${rows.join('')}</table>
        ${button('/devices/sign-out-others', 'Sign out the others')}
        ${button('/devices/sign-out-everywhere', 'Sign out everywhere')}
        <p><a href="/">Home</a></p>`),
    );
  });

  router.post('/sign-out', async (request, response) => {
    await store.revoke(request.session.user.name, { handle: String(request.body?.handle) });
    response.redirect('/devices');
  });

  router.post('/sign-out-others', async (request, response) => {
    await store.revoke(request.session.user.name, { except: request.sessionID });
    response.redirect('/devices');
  });

  router.post('/sign-out-everywhere', async (request, response) => {
    await store.revoke(request.session.user.name);
    response.clearCookie('connect.sid').redirect('/');
  });
  return router;
}

/** Browsers follow a redirect before its body ends, which is when express-session would save. */
async function saveAndGoHome(request, response) {
  if (request.session.user) await promisify(request.session.save).call(request.session);
  response.redirect('/');
}
