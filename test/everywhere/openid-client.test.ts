// The recipe in docs/tokens.md, as it stands there, with the real client and a provider on loopback.
import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import * as client from 'openid-client';
import { expect, test } from 'vitest';
import { SealedStore, TokenCache, memoryBackend } from '../../src/store/index.js';
import { listen, root, scratchFolder, serializerFor } from '../support/setup.js';

async function recipe() {
  const page = readFileSync(join(root, 'docs/tokens.md'), 'utf8');
  const folder = scratchFolder();
  symlinkSync(join(root, 'test/everywhere/node_modules'), join(folder, 'node_modules'));
  writeFileSync(join(folder, 'recipe.mjs'), /```js\n(.*?)```/s.exec(page)[1]);
  return import(join(folder, 'recipe.mjs'));
}

async function startProvider() {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const provider = { refreshes: 0, refused: 0, omits: [], access: undefined, refresh: undefined };
  const encode = (json) => Buffer.from(JSON.stringify(json)).toString('base64url');

  function idToken() {
    const iat = Math.floor(Date.now() / 1000);
    const claims = { iss: provider.url, aud: 'app', sub: 'ada', iat, exp: iat + 3600 };
    const signed = `${encode({ alg: 'RS256' })}.${encode(claims)}`;
    return `${signed}.${sign('sha256', Buffer.from(signed), privateKey).toString('base64url')}`;
  }

  function grant(form) {
    if (form.get('grant_type') === 'refresh_token') {
      if (form.get('refresh_token') !== provider.refresh) {
        provider.refused++;
        return [400, { error: 'invalid_grant' }];
      }
      provider.refreshes++;
    }
    provider.access = randomUUID();
    if (!provider.omits.includes('refresh_token')) provider.refresh = randomUUID();
    const body = { access_token: provider.access, refresh_token: provider.refresh, id_token: idToken() };
    Object.assign(body, { token_type: 'Bearer', expires_in: 3600 });
    for (const name of provider.omits) delete body[name];
    return [200, body];
  }

  async function answer(request) {
    if (request.url === '/token') return grant(new URLSearchParams(await text(request)));
    if (request.url === '/api')
      return [request.headers.authorization === `Bearer ${provider.access}` ? 200 : 401, {}];
    return [200, { issuer: provider.url, token_endpoint: `${provider.url}/token` }];
  }

  provider.url = await listen(
    createServer(async (request, response) => {
      const [status, body] = await answer(request);
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    }),
  );
  return provider;
}

/** Two processes on one store, after a login through the first. */
async function loggedIn() {
  const [{ userTokens }, provider] = await Promise.all([recipe(), startProvider()]);
  const config = await client.discovery(new URL(provider.url), 'app', 'made-up-secret', undefined, {
    execute: [client.allowInsecureRequests],
  });
  const clock = { time: Date.now() };
  const serializer = serializerFor([], { now: () => clock.time });
  const store = new SealedStore({ serializer, backend: memoryBackend(), namespace: 'tokens' });
  const [one, other] = [0, 1].map(() => userTokens(config, new TokenCache({ store })));
  const response = await client.authorizationCodeGrant(config, new URL(`${provider.url}/back?code=once`));
  await one.logIn('ada', response);
  return { one, other, provider, clock, store, response };
}

test('a stored response has lost its methods, and the recipe keeps what they gave', async () => {
  const { other, store, response } = await loggedIn();
  await store.set('bare', response);
  expect([typeof response.claims, typeof (await store.get('bare')).claims]).toEqual([
    'function',
    'undefined',
  ]);
  expect(await other.get('ada')).toEqual({
    access: response.access_token,
    refresh: response.refresh_token,
    claims: response.claims(),
  });
  await expect(other.get('grace')).rejects.toThrow('must log in');
});

test.each([[[]], [['expires_in']], [['refresh_token', 'id_token']]])(
  'two processes refresh in turn, with a provider that omits %j',
  async (omits) => {
    const { one, other, provider, clock } = await loggedIn();
    provider.omits = omits;
    for (const turn of [one, other, one]) {
      clock.time += 3_600_000;
      const { access, claims } = await turn.get('ada');
      expect([access, claims.sub]).toEqual([provider.access, 'ada']);
    }
    expect(provider).toMatchObject({ refreshes: 3, refused: 0 });
  },
);

test('fifty requests that get a 401 cause one refresh, and all succeed', async () => {
  const { one, other, provider } = await loggedIn();
  provider.access = 'revoked early';
  const responses = await Promise.all(
    Array.from({ length: 50 }, (_, index) => (index % 2 ? one : other).fetch('ada', `${provider.url}/api`)),
  );
  expect(new Set(responses.map(({ status }) => status))).toEqual(new Set([200]));
  expect(provider).toMatchObject({ refreshes: 1, refused: 0 });
});
