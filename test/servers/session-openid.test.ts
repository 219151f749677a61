// express-openid-connect passes a new object to each `set`, and has symbol keys in it.
import { generateKeyPairSync, sign } from 'node:crypto';
import { createServer } from 'node:http';
import express from 'express';
import openid from 'express-openid-connect';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { listen, serializerFor } from '../support/setup.js';

const pair = generateKeyPairSync('rsa', { modulusLength: 2048 });
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const userOf = ({ data }) =>
  data?.id_token && JSON.parse(Buffer.from(data.id_token.split('.')[1], 'base64url')).sub;

async function site() {
  // It warns of plain HTTP.
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const [provider, app] = [express(), express()];
  const [issuer, baseURL] = [await listen(createServer(provider)), await listen(createServer(app))];
  const metadata = { issuer, authorization_endpoint: `${issuer}/auth`, jwks_uri: `${issuer}/jwks` };
  provider.get('/jwks', (_request, response) =>
    response.json({ keys: [pair.publicKey.export({ format: 'jwk' })] }),
  );
  provider.use((_request, response) => response.json(metadata));

  const sealed = new SealedStore({ serializer: serializerFor(), backend: memoryBackend(), namespace: 's' });
  const store = new SessionStore({ store: sealed, userOf });
  const settings = { issuerBaseURL: issuer, baseURL, clientID: 'c', secret: 'made up for this test' };
  app.use(openid.auth({ ...settings, authRequired: false, enableTelemetry: false, session: { store } }));
  let meanwhile;
  app.get('/user', async (request, response) => {
    await meanwhile?.();
    response.send(request.oidc.user?.sub ?? '');
  });

  const cookies = new Map();
  async function visit(path, options) {
    const headers = { cookie: [...cookies].map((each) => each.join('=')).join('; ') };
    const response = await fetch(baseURL + path, { ...options, headers, redirect: 'manual' });
    for (const line of response.headers.getSetCookie())
      cookies.set(.../^([^=]+)=([^;]*)/.exec(line).slice(1));
    expect(response.status).toBeLessThan(400);
    return response;
  }
  async function logIn(sub) {
    const query = new URL((await visit('/login')).headers.get('location')).searchParams;
    const iat = Math.floor(Date.now() / 1000);
    const claims = { iss: issuer, aud: 'c', sub, nonce: query.get('nonce'), iat, exp: iat + 300 };
    const text = `${encode({ alg: 'RS256' })}.${encode(claims)}`;
    const token = `${text}.${sign('sha256', Buffer.from(text), pair.privateKey).toString('base64url')}`;
    await visit('/callback', {
      method: 'POST',
      body: new URLSearchParams({ id_token: token, state: query.get('state') }),
    });
  }
  async function user(action) {
    meanwhile = action;
    return (await visit('/user')).text();
  }
  return { store, logIn, user };
}

test('a browser can switch to another user', async () => {
  const { store, logIn, user } = await site();
  await logIn('ada');
  await logIn('bob');
  expect([await user(), await store.sessionsOf('ada')]).toEqual(['bob', []]);
});

test('a page that is loading does not undo a revocation, and the user can log in again', async () => {
  const { store, logIn, user } = await site();
  await logIn('ada');
  expect([await user(() => store.revoke('ada')), await user()]).toEqual(['ada', '']);
  await logIn('ada');
  expect(await user()).toBe('ada');
});
