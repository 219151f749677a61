// Shares nothing with main.ts but the files in .demo. It sends back what it read.
import { setTimeout as sleep } from 'node:timers/promises';
import { Profile, openApp } from './app.js';

export interface Report {
  isProfile: boolean;
  payload: unknown;
  token: string;
  refreshes: number;
}

const { profiles, tokens } = openApp();
process.once('message', async ({ profileId, nextToken }: { profileId: string; nextToken: string }) => {
  let refreshes = 0;
  const token = await tokens.get('api', async () => {
    refreshes++;
    await sleep(300); // The provider's time to answer.
    return { value: nextToken, ttl: 3_600_000 };
  });
  const profile = await profiles.get(profileId);
  const report: Report = {
    isProfile: profile instanceof Profile,
    payload: profile?.payload,
    token,
    refreshes,
  };
  process.send!(report, () => process.disconnect());
});
