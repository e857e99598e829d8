// npm run differential -- COUNT [FIRST_SEED]: compares `check` with real sockets on that many generated rule sets.
import { compareAll } from "./lab.js";
import { generate } from "./rule-sets.js";

const [count = 100, first = 1] = process.argv.slice(2).map(Number);
const seeds = Array.from({ length: count }, (_, step) => first + step);
const { flows, undecided, refuted, disagreements } = await compareAll(seeds, Math.min(count, 8));
if (count === 1) console.log(generate(first).rules);
for (const line of [...refuted, ...disagreements]) console.log(line);
for (const cause of new Set(undecided)) console.log(`${cause}: ${undecided.filter((other) => other === cause).length}`);
const decided = ((100 * (flows - undecided.length)) / flows).toFixed(2);
console.log(
  `${count} rule sets, ${flows} flows: ${decided}% decided, ${refuted.length} expectations refuted, ${disagreements.length} other disagreements`,
);
process.exitCode = refuted.length + disagreements.length > 0 ? 1 : 0;
