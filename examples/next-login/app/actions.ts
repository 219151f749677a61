'use server';

import { cookies } from 'next/headers';
import { redirect } from 'next/navigation';
import { isPassword } from '@/lib/password';
import { sessions } from '@/lib/sessions';

export async function logIn(form: FormData) {
  // Opened first, so that a revocation while the password is checked also ends this login.
  const session = await sessions.open(await cookies());
  const user = String(form.get('name') ?? '').trim();
  if (!user || !isPassword(String(form.get('password')))) redirect('/login?failed');

  session.data = { user, since: new Date() };
  redirect((await session.regenerate()) ? '/' : '/login');
}

export async function logOut() {
  const session = await sessions.open(await cookies());
  await session.destroy();
  redirect('/login');
}

export async function signOutEverywhere() {
  // Anyone can call an action, so it takes the user from the session and never from the form.
  const session = await sessions.open(await cookies());
  if (session.data.user) await sessions.revoke(session.data.user);
  await session.destroy();
  redirect('/login');
}
