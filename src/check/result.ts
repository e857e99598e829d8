import { NONE } from "../packet/outcome.js";
import type { RuleCount } from "../rewrite/edit.js";
import { type Baseline, type BaselineChange, compareWithBaseline } from "./baseline.js";
import { namesOf } from "./changes.js";
import { ACCEPTED, type Expectation, type Selector, type Verdict } from "./expectations.js";
import type { Flow } from "./flow.js";
import { type Script, Trait } from "./script.js";

/** In microseconds, from handing a packet to the kernel to the kernel's timestamp on the far side. */
export interface Latency {
  p50: number;
  p99: number;
}

export interface FlowResult {
  /** As in `tcp 198.18.0.1:40000 > 198.19.0.1:80`. */
  flow: string;
  verdict: Verdict;
  packets: number;
  sent: number;
  arrived: number;
  /** The first packet that did not arrive: its number in the capture. */
  stoppedAt: number | null;
  /** The RST or ICMP error that came back. */
  rejection: string | null;
  changed: string[];
  /** The client and the server as the far side saw them. */
  translated: { client: string; server: string } | null;
  duplicates: number;
  reordered: number;
  latency: Latency | null;
}

export interface ExpectationResult extends Expectation {
  held: boolean;
  selected: number;
  /** The names of the flows that broke it. */
  failed: string[];
}

/** What the device did. It is also the --json document, so fields may be added but never changed. */
export interface CheckResult {
  version: 1;
  /** Every expectation held, and no verdict differs from the baseline. */
  held: boolean;
  error: null;
  verdicts: Record<Verdict, number>;
  packets: { total: number; sent: number; arrived: number; skipped: number };
  seconds: number;
  latency: Latency | null;
  expectations: ExpectationResult[];
  baselineChanges: BaselineChange[] | null;
  rules: RuleCount[];
  flows: FlowResult[];
}

export interface Evidence {
  selectors: readonly Selector[];
  baseline: Baseline | undefined;
  nanos: number;
  skipped: number;
  rules: RuleCount[];
}

export function judge(script: Script, { selectors, baseline, nanos, skipped, rules }: Evidence): CheckResult {
  // Each flow takes the next stretch of this for its own latencies.
  const latencies = new Float64Array(script.count);
  let arrived = 0;
  const flows = script.flows.map((flow) => {
    const result = judgeFlow(script, flow, latencies, arrived);
    arrived += result.arrived;
    return result;
  });
  const expectations = selectors.map((selector): ExpectationResult => {
    const { expectation, count } = selector;
    const accepted: readonly Verdict[] = ACCEPTED[expectation.kind];
    const failed = flows
      .filter(({ verdict }, index) => selector.selects(index) && !accepted.includes(verdict))
      .map(({ flow }) => flow);
    return { ...expectation, held: failed.length === 0, selected: count, failed };
  });
  const baselineChanges = baseline ? compareWithBaseline(baseline, flows) : null;
  const verdicts = { passed: 0, blocked: 0, rejected: 0, partial: 0 };
  for (const { verdict } of flows) verdicts[verdict]++;
  return {
    version: 1,
    held: expectations.every(({ held }) => held) && !baselineChanges?.length,
    error: null,
    verdicts,
    packets: { total: script.count, sent: flows.reduce((total, { sent }) => total + sent, 0), arrived, skipped },
    seconds: nanos / 1e9,
    latency: latencyOf(latencies.subarray(0, arrived)),
    expectations,
    baselineChanges,
    rules,
    flows,
  };
}

function judgeFlow(script: Script, flow: Flow, latencies: Float64Array, from: number): FlowResult {
  let [packets, sent, arrived] = [0, 0, 0];
  let stoppedAt: number | null = null;
  for (let at = flow.first; at !== NONE; at = script.next[at]) {
    packets++;
    if (script.traits[at] & Trait.Sent) sent++;
    if (script.traits[at] & Trait.Arrived) latencies[from + arrived++] = script.time[at];
    else stoppedAt ??= script.number[at];
  }
  // A flow of which anything got through is never called blocked or rejected, whatever came back.
  const verdict =
    arrived === packets ? "passed" : arrived > 0 ? "partial" : flow.rejection === undefined ? "blocked" : "rejected";
  const { translated, duplicates, reordered } = flow;
  return {
    flow: flow.name,
    verdict,
    packets,
    sent,
    arrived,
    stoppedAt,
    rejection: flow.rejection ?? null,
    changed: namesOf(flow.changes),
    translated: translated ? { client: flow.describe(translated[0]), server: flow.describe(translated[1]) } : null,
    duplicates,
    reordered,
    latency: latencyOf(latencies.subarray(from, from + arrived)),
  };
}

function latencyOf(nanos: Float64Array): Latency | null {
  if (nanos.length === 0) return null;
  nanos.sort();
  const percentile = (share: number): number => Math.round(nanos[Math.ceil(nanos.length * share) - 1] / 100) / 10;
  return { p50: percentile(0.5), p99: percentile(0.99) };
}
