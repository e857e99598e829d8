// npm run fuzz [-- SECONDS [TARGET [SEED]]]. The cases run in a child process, so that a hang or a crash is caught.
import { fork } from "node:child_process";
import { fileURLToPath } from "node:url";
import { runStreamCase, STREAM_TARGETS } from "./stream-targets.js";
import { runCase, TARGETS } from "./targets.js";

const [seconds = "600", only, firstSeed = String(Date.now() % 2 ** 31)] = process.argv.slice(2);
const CASES_PER_REPORT = 200;
const HANG_MS = 20_000;
const MAX_MEMORY = 1e9;

if (process.send) {
  const deadline = Date.now() + Number(seconds) * 1000;
  let cases = 0;
  for (let seed = Number(firstSeed); Date.now() < deadline; seed += CASES_PER_REPORT) {
    for (const target of only ? [only] : Object.keys({ ...TARGETS, ...STREAM_TARGETS })) {
      await new Promise((resolve) => process.send?.(`${target}, seeds from ${seed}`, resolve));
      for (let step = 0; step < CASES_PER_REPORT; step++, cases++)
        await (target in TARGETS ? runCase : runStreamCase)(target, seed + step);
      if (process.memoryUsage.rss() > MAX_MEMORY) throw new Error("memory has run away");
    }
  }
  console.log(`${cases} cases passed`);
  process.disconnect();
} else {
  const child = fork(fileURLToPath(import.meta.url), process.argv.slice(2));
  const watchdog = setTimeout(() => child.kill("SIGKILL"), HANG_MS);
  let place = "the start";
  child.on("message", (message) => {
    place = String(message);
    watchdog.refresh();
  });
  child.on("exit", (status, signal) => {
    clearTimeout(watchdog);
    if (status !== 0) console.error(`fuzz: ${signal === "SIGKILL" ? "hung" : "failed"} in ${place}`);
    process.exitCode = status === 0 ? 0 : 1;
  });
}
