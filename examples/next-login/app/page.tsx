import { cookies } from 'next/headers';
import { redirect } from 'next/navigation';
import { sessions } from '@/lib/sessions';
import { logOut, signOutEverywhere } from './actions';

export default async function Account() {
  const { data } = await sessions.open(await cookies());
  if (!data.user) redirect('/login');
  const devices = await sessions.sessionsOf(data.user);

  return (
    <>
      <h1>Hello, {data.user}</h1>
      <p>Logged in since {data.since?.toUTCString()}.</p>
      <p>Devices: {devices.length}</p>
      <p>
        <a href="/api/me">The same session in a route handler</a>
      </p>
      <form>
        <button formAction={logOut}>Log out</button>{' '}
        <button formAction={signOutEverywhere}>Sign out everywhere</button>
      </form>
    </>
  );
}
