import { sessions } from '@/lib/sessions';

export async function GET(request: Request) {
  const { data } = await sessions.open(request);
  if (!data.user) return Response.json({ error: 'Not logged in.' }, { status: 401 });
  return Response.json({ user: data.user, since: data.since });
}
