import { test } from "vitest";
import { runCase, TARGETS } from "./targets.js";

test.each(Object.keys(TARGETS))("a short run finds nothing: %s", async (target) => {
  for (let seed = 0; seed < 2000; seed++) await runCase(target, seed);
});
