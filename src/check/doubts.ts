// A flow that looks stopped may only have gone unrecognised, or never have met the device's rules.
import { PcapdeckError } from "../base/errors.js";
import type { Warn } from "../base/warnings.js";
import { plural, quote } from "../base/words.js";
import type { Selector } from "./expectations.js";
import type { CheckResult } from "./result.js";
import { type Script, Trait } from "./script.js";

export interface Grounds {
  script: Script;
  selectors: readonly Selector[];
  /** Some translated packet could have been any of several flows'. */
  ambiguous: boolean;
  routed: boolean;
  /** A doubt about every flow that did not pass. */
  general: string | undefined;
}

/** Throws if an expectation would hold on a doubtful verdict. Other doubts are warnings. */
export function raiseDoubts({ verdicts, flows, packets }: CheckResult, grounds: Grounds, warn: Warn): void {
  if (verdicts.passed === flows.length) return;
  const { script, general } = grounds;
  if (grounds.ambiguous) {
    const cure = grounds.routed ? "Check them one by one" : "Use --gateway, or check them one by one";
    throw new PcapdeckError(`the device translates flows that open alike, so they cannot be told apart. ${cure}`);
  }
  const stopped = script.flows.filter(({ index }) => flows[index].verdict !== "passed");
  const doubtful = stopped.filter(({ doubt }) => (doubt ?? general) !== undefined);
  const explain = ({ name, doubt }: (typeof stopped)[number]): string => (doubt ? `${name}: ${doubt}` : `${general}`);
  for (const selector of grounds.selectors) {
    const { kind, filter } = selector.expectation;
    if (kind === "must-pass") continue;
    const relied = doubtful.find(({ index }) => selector.selects(index));
    if (relied) throw new PcapdeckError(`--${kind} ${quote(filter)} might hold by accident: ${explain(relied)}`);
    const untried = stopped.filter(
      ({ index }) => selector.selects(index) && !(script.traits[selector.firstMatch[index]] & Trait.Sent),
    );
    if (untried.length > 0) {
      warn(
        `--${kind} ${quote(filter)}: ${plural(untried.length, "flow")} stopped before any packet that it matches was sent (first: ${untried[0].name})`,
      );
    }
  }
  if (doubtful.length > 0) warn(explain(doubtful[0]));
  if (packets.arrived === 0 && verdicts.rejected === 0) {
    warn(
      "nothing at all came through. Broken wiring looks the same, so add a --must-pass flow; a router needs --gateway",
    );
  }
}
