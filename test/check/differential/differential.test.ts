import { expect, vi } from "vitest";
import { needing, range } from "../../support/harness.js";
import { NEEDS } from "../stage.js";
import { compareAll } from "./lab.js";

vi.setConfig({ testTimeout: 300_000 });

needing(...NEEDS, "tcpdump")("check agrees with real sockets on generated rule sets", async () => {
  const { flows, undecided, refuted, disagreements } = await compareAll(
    range(36).map((step) => step + 1),
    6,
  );
  expect([refuted, disagreements]).toEqual([[], []]);
  expect(1 - undecided.length / flows, undecided.join()).toBeGreaterThanOrEqual(0.98);
});
