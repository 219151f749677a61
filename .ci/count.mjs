// Adds up vitest's reports. A skipped test, a file that did not load and a missing report each count as failed.
import { existsSync, readFileSync } from 'node:fs';

const [folder, ...suites] = process.argv.slice(2);
let [passed, failed] = [0, 0];
for (const suite of suites) {
  const path = `${folder}/${suite}.json`;
  const files = existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')).testResults : [];
  if (files.length === 0) failed++;
  for (const { status, assertionResults: tests } of files) {
    const others = tests.filter((test) => test.status !== 'passed');
    for (const test of others) console.log(`${test.status}: ${test.fullName}`);
    passed += tests.length - others.length;
    failed += others.length || Number(status !== 'passed');
  }
}
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
