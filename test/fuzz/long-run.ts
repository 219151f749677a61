// npm run fuzz [-- CASES SEED]
import { TARGETS, fuzz } from './targets.js';

const [total = 5_500_000, seed = Date.now() % 2 ** 31] = process.argv.slice(2).map(Number);
const names = Object.keys(TARGETS);
console.log(`Seed ${seed}`);
for (const name of names) {
  const cases = Math.ceil(total / names.length);
  const accepted = await fuzz(name, cases, seed);
  console.log(`${name}: ${cases} cases, ${accepted} gave a correct value, ${cases - accepted} were refused`);
}
