// Shares nothing with main.ts but the two files. It sends back what it read.
import { Session, openApp } from './app.js';

const { sessions, tokens } = openApp();
process.once('message', async (sessionId: string) => {
  const session = await sessions.get(sessionId);
  const token = await tokens.get('api', () => Promise.reject(new Error('The token was not in the cache.')));
  process.send!({ isSession: session instanceof Session, payload: session?.payload, token }, () =>
    process.disconnect(),
  );
});
