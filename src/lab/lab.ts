// `test` builds a firewall in namespaces of its own, and plays flows through it with check's engine. suite/ reads the
// YAML, launch.ts starts the process that this file runs in, device/ builds the firewall, run/ sends the flows and
// reads the kernel's trace, and reports/ writes the result.

import { PcapdeckError } from "../base/errors.js";
import type { Warn } from "../base/warnings.js";
import { listWords } from "../base/words.js";
import { InterfacePorts } from "../check/run/test-ports.js";
import { type PendingFlow, runCaptureCase } from "./capture-case.js";
import { Firewall } from "./device/firewall.js";
import { hostsLink } from "./device/topology.js";
import { expectationOf, runFlowCase, statusOf } from "./flow-case.js";
import { requireIsolation } from "./isolation.js";
import { applyControls } from "./ranges.js";
import { describeFlow, describeRule } from "./reports/lines.js";
import type { CaseResult, CaseStatus, FlowRange, SuiteResult } from "./result.js";
import type { Lab } from "./run/play.js";
import { Prober } from "./run/prober.js";
import { changesBetween, portClasses, scan, scanEnds, untriedChanges } from "./scan.js";
import { strangeInterfaces } from "./suite/interfaces.js";
import { spansIn } from "./suite/named-addresses.js";
import type { RuleFiles, Suite } from "./suite/suite.js";
import { Zones } from "./suite/zones.js";

export interface LabRequest {
  suite: Suite;
  scan: boolean;
  everyPort: boolean;
  /** The old rules, to compare a scan with. */
  against?: { files: RuleFiles; folder: string };
  callerNamespaces: string[];
}

export async function runLab(request: LabRequest, warn: Warn): Promise<SuiteResult> {
  requireIsolation(request.callerNamespaces);
  const { suite, against } = request;
  process.chdir(suite.folder);
  const firewall = new Firewall(suite);
  const own = firewall.rules;
  const strange = strangeInterfaces(
    own.listing,
    suite.zones.map(({ name }) => name),
  );
  if (strange.length > 0)
    warn(`the rules name ${listWords(strange, "and")}, but no zone is called that, so no flow meets those rules`);
  const old = against && firewall.load(against.files, against.folder);
  const shared = old?.includes.find((path) => own.includes.includes(path));
  if (shared)
    warn(
      `the old and the new rules both include ${shared}, so no change in it can show. Check out the old files in a folder of their own`,
    );
  const listings = [own, ...(old ? [old] : [])].map((rules) => rules.listing + firewall.ipsets);
  const listing = listings.join("\n");
  const zones = new Zones(suite.zones, suite.device.bridge, spansIn(listing), firewall.routes());
  const [interfaces] = await Promise.all([
    InterfacePorts.open(
      suite.zones.map((_, zone) => hostsLink(zone)),
      { injector: "packet" },
      new AbortController().signal,
    ),
    firewall.startDaemon(),
  ]);
  const lab: Lab = { firewall, zones, interfaces, flowsSent: 0 };
  const prober = new Prober(lab);

  const found: Pick<SuiteResult, "cases" | "scan" | "changes"> = { cases: [], scan: null, changes: null };
  let unproven: FlowRange[];
  if (request.scan) {
    const ends = scanEnds(zones, listings, warn);
    const ports = portClasses(listing, request.everyPort || firewall.daemon !== undefined);
    const before = against && (await scan(zones, ends, ports, prober));
    if (against) firewall.load(suite.device.rules);
    const after = await scan(zones, ends, ports, prober);
    found.scan = after.flat();
    found.changes = before ? changesBetween(before, after) : null;
    unproven = [...found.scan, ...(before?.flat() ?? [])].filter(({ inconclusive }) => inconclusive);
  } else {
    found.cases = await runCases(suite, lab, prober, warn);
    unproven = found.cases.flatMap(({ flows }) => flows.filter(({ status }) => status === "inconclusive"));
  }
  const failed = found.cases.some(({ status }) => status === "failed") || Boolean(found.changes?.length);
  const [untried] = old ? untriedChanges(old, firewall.rules) : [];
  const doubt =
    unproven.length > 0
      ? `${describeFlow(unproven[0])}: ${unproven[0].inconclusive?.reason}`
      : untried &&
        `no flow of the scan matched a rule that has changed, so its effect is not known: ${describeRule(untried)}`;
  if (failed && untried) warn(`no flow of the scan matched a rule that has changed: ${describeRule(untried)}`);
  return {
    version: 1,
    held: !failed && !doubt,
    error: failed || !doubt ? null : `inconclusive: ${doubt}`,
    suite: suite.path,
    zones: zones.names,
    seconds: performance.now() / 1000,
    flowsSent: lab.flowsSent,
    ...found,
    unusedRules: firewall.rules.rules.filter(({ used }) => !used).map(({ report }) => report),
  };
}

async function runCases(suite: Suite, lab: Lab, prober: Prober, warn: Warn): Promise<CaseResult[]> {
  const pending: PendingFlow[][] = [];
  for (const given of suite.cases) {
    try {
      if ("source" in given) pending.push(await runCaptureCase(given, lab, warn));
      else {
        const flows = await runFlowCase(given, lab.zones, prober);
        pending.push(
          flows.map((flow) => ({
            flow,
            judge: () => ({ expected: expectationOf(given), status: statusOf(flow, given) }),
          })),
        );
      }
    } catch (error) {
      throw error instanceof PcapdeckError ? new PcapdeckError(`${suite.path}:${given.line}: ${error.message}`) : error;
    }
  }
  applyControls(pending.flat().map(({ flow }) => flow));
  return suite.cases.map(({ name, line }, index) => {
    const flows = pending[index].map(({ flow, judge }) => ({ ...flow, ...judge() }));
    const worst = (["failed", "inconclusive"] as CaseStatus[]).find((status) =>
      flows.some((flow) => flow.status === status),
    );
    return { name, line, status: worst ?? "held", flows };
  });
}
