import Database from 'libsql';
import { Sessions } from 'sealpack/sessions';

const DAY = 86_400_000;

// SEALPACK_KEYS is read at the first request, so the build needs no key.
export const sessions = new Sessions<{ user: string; since: Date }>({
  sqlite: new Database('sessions.db'),
  ttl: DAY,
  maxLifetime: 30 * DAY,
  userOf: (data) => data.user,
  // Safari keeps no secure cookie from a development server without HTTPS.
  cookie: { secure: process.env.NODE_ENV === 'production' },
});
