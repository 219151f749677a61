// One user on two devices. The cookie holds only a random id, so the server can end every session.
import assert from 'node:assert/strict';
import type { App } from './app.js';

export async function signOutEverywhere({ sessions }: App): Promise<void> {
  const requestWith = (cookie: string): Request =>
    new Request('https://example.com', { headers: { cookie } });
  async function logIn(): Promise<string> {
    const session = await sessions.open(requestWith(''));
    session.data.user = '42';
    await session.regenerate();
    return session.headers.get('set-cookie')!.split(';')[0]!;
  }
  const cookies = [await logIn(), await logIn()];
  const users = (): Promise<unknown[]> =>
    Promise.all(cookies.map(async (cookie) => (await sessions.open(requestWith(cookie))).data.user));

  console.log('The users on a laptop and a phone:', await users());
  await sessions.revoke('42');
  console.log("After revoke('42'):", await users());
  assert.deepEqual(await users(), [undefined, undefined]);
}
