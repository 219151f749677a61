import { execFileSync } from 'node:child_process';
import { onTestFinished } from 'vitest';

/** A page in the Chromium on PATH, until the test ends. `chromium` is playwright-core's. */
export async function openPage(chromium) {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim();
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  onTestFinished(() => browser.close());
  return browser.newPage();
}
