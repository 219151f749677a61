// The real libraries on a real Redis. The identity providers are stand-ins.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { listen, sleep } from '../support/setup.js';
import { recipes } from './page.js';

const follow = await recipes();

/** For a test's code: whether any of the texts stands in a key or a value of Redis. */
const IS_IN_REDIS = `async function isInRedis(...texts: string[]) {
  const entries = await Promise.all((await redis.keys('*')).map(async (name) => name + (await redis.get(name))));
  return entries.some((entry) => texts.some((each) => entry.includes(each)));
}`;

/** Its first access token lasts a second, and each refresh token works once. */
async function oauthProvider() {
  const provider = { refreshes: 0, refused: 0, refreshToken: undefined };
  async function answer(request) {
    if (request.url === '/me') return [200, { id: 'ada', name: 'Ada' }];
    const form = new URLSearchParams(await text(request));
    const isRefresh = form.get('grant_type') === 'refresh_token';
    if (isRefresh && form.get('refresh_token') !== provider.refreshToken) {
      provider.refused++;
      return [400, { error: 'invalid_grant' }];
    }
    provider.refreshToken = randomUUID();
    provider.refreshes += Number(isRefresh);
    await sleep(100);
    const tokens = { access_token: `access-${provider.refreshes}`, refresh_token: provider.refreshToken };
    return [200, { ...tokens, token_type: 'Bearer', expires_in: isRefresh ? 3600 : 1 }];
  }
  provider.url = await listen(
    createServer(async (request, response) => {
      const [status, body] = await answer(request);
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    }),
  );
  return provider;
}

test('Auth.js refreshes an expired token once for twenty concurrent requests, and forgets it at sign-out', async () => {
  const provider = await oauthProvider();
  const lines = await follow(
    'Auth.js',
    `import { Auth, skipCSRFCheck } from '@auth/core';
    ${IS_IN_REDIS}
    const url = process.env.PROVIDER_URL;
    const config: AuthConfig = {
      ...tokenRefresh, secret: 'made-up', trustHost: true, basePath: '/auth', skipCSRFCheck,
      providers: [{
        id: 'acme', name: 'Acme', type: 'oauth', clientId: 'app', clientSecret: 'made-up',
        authorization: url + '/authorize', token: url + '/token', userinfo: url + '/me',
      }],
    };
    const cookies = new Map<string, string>();
    async function visit(path: string, method = 'GET') {
      const headers = { cookie: [...cookies.values()].join('; ') };
      const response = await Auth(new Request('http://127.0.0.1/auth/' + path, { method, headers }), config);
      for (const line of response.headers.getSetCookie()) cookies.set(line.split('=')[0]!, line.split(';')[0]!);
      return response;
    }
    const accessToken = async () => ((await (await visit('session')).json()) as any)?.accessToken;
    await visit('signin/acme', 'POST');
    await visit('callback/acme?code=once');
    await new Promise((done) => setTimeout(done, 1100));
    console.log(...new Set(await Promise.all(Array.from({ length: 20 }, accessToken))));
    console.log(await isInRedis('access-'), (await redis.keys('sealpack:tokens:*')).length);
    await visit('signout', 'POST');
    console.log((await redis.keys('sealpack:tokens:*')).length);`,
    {
      env: {
        PROVIDER_URL: provider.url,
        TOKEN_URL: `${provider.url}/token`,
        CLIENT_ID: 'app',
        CLIENT_SECRET: 'made-up',
      },
    },
  );
  expect(lines).toEqual(['access-1', 'false 1', '0']);
  expect(provider).toMatchObject({ refreshes: 1, refused: 0 });
});

test('Better Auth signs in and out, limits a rate and uses a reset token once, with nothing readable in Redis', async () => {
  const lines = await follow(
    'Better Auth',
    `import { betterAuth } from 'better-auth';
import { memoryAdapter } from 'better-auth/adapters/memory';
    ${IS_IN_REDIS}
    let resetToken = '';
    const auth = betterAuth({
      secondaryStorage, baseURL: 'http://127.0.0.1', secret: 'made-up'.repeat(6),
      database: memoryAdapter({ user: [], account: [] }),
      emailAndPassword: { enabled: true, sendResetPassword: async ({ token }) => void (resetToken = token) },
      rateLimit: { enabled: true, storage: 'secondary-storage', customRules: { '/ok': { window: 60, max: 3 } } },
      telemetry: { enabled: false }, logger: { disabled: true },
    });
    const email = 'ada@example.com';
    const signedUp = await auth.api.signUpEmail({ body: { email, name: 'Ada', password: 'made-up-1' }, returnHeaders: true });
    const headers = new Headers({ cookie: signedUp.headers.getSetCookie().map((line) => line.split(';')[0]).join('; ') });
    console.log((await auth.api.getSession({ headers }))?.user.email, await isInRedis(email, signedUp.response.token!));
    await auth.api.signOut({ headers });
    console.log(await auth.api.getSession({ headers }));

    const ping = async () => (await auth.handler(new Request('http://127.0.0.1/api/auth/ok', { headers: { 'x-forwarded-for': '127.0.0.2' } }))).status;
    console.log(...(await Promise.all(Array.from({ length: 5 }, ping))).sort());

    await auth.api.requestPasswordReset({ body: { email } });
    const reset = () => auth.api.resetPassword({ body: { token: resetToken, newPassword: 'made-up-2' } });
    console.log(...(await Promise.allSettled([reset(), reset()])).map(({ status }) => status).sort());`,
  );
  expect(lines).toEqual(['ada@example.com false', 'null', '200 200 200 429 429', 'fulfilled rejected']);
});

test("a second MSAL client finds the first one's token, and another user's client finds none", async () => {
  const lines = await follow(
    'MSAL Node',
    `import { ConfidentialClientApplication } from '@azure/msal-node';
    ${IS_IN_REDIS}
    const authority = 'https://127.0.0.1/tenant';
    const encode = (json: object) => Buffer.from(JSON.stringify(json)).toString('base64url');
    let grants = 0;
    // In place of the network, so that nothing is sent anywhere.
    const networkClient: any = {
      sendGetRequestAsync: async () => { throw new Error('no network'); },
      sendPostRequestAsync: async () => ({ status: 200, headers: {}, body: {
        token_type: 'Bearer', scope: 'mail', expires_in: 3600, access_token: 'access-' + ++grants, refresh_token: 'refresh-1',
        id_token: [encode({ alg: 'none' }), encode({ sub: 'ada', oid: 'ada', tid: 'tenant' }), 'x'].join('.'),
        client_info: encode({ uid: 'ada', utid: 'tenant' }),
      } }),
    };
    const authorityMetadata = JSON.stringify({
      issuer: authority, authorization_endpoint: authority + '/authorize', token_endpoint: authority + '/token', jwks_uri: authority + '/keys',
    });
    const clientOf = (user: string) => new ConfidentialClientApplication({
      auth: { clientId: 'app', clientSecret: 'made-up', authority, knownAuthorities: ['127.0.0.1'], authorityMetadata },
      cache: { cachePlugin: cachePluginFor(user) },
      system: { networkClient },
    });
    await clientOf('ada').acquireTokenByCode({ code: 'once', scopes: ['mail'], redirectUri: 'http://127.0.0.1/back' });
    const second = clientOf('ada');
    const [account] = await second.getTokenCache().getAllAccounts();
    console.log((await second.acquireTokenSilent({ account: account!, scopes: ['mail'] })).accessToken, grants);
    console.log((await clientOf('grace').getTokenCache().getAllAccounts()).length, await isInRedis('access-1', 'refresh-1'));`,
  );
  expect(lines).toEqual(['access-1 1', '0 false']);
});
