import { OutputClosed, PcapdeckError } from "../../base/errors.js";
import { parseChoice, parseDecimal } from "../../base/numbers.js";
import { quote } from "../../base/words.js";
import { CAUSES } from "../../check/causes.js";
import { check, DEFAULT_RETRY_FOR, DEFAULT_TIMEOUT } from "../../check/check.js";
import { InconclusiveCheck } from "../../check/conclusion.js";
import type { Expectation } from "../../check/expectations.js";
import type { CheckSettings } from "../../check/options.js";
import { formatBaseline, readBaseline } from "../../check/reports/baseline.js";
import { junitOf, junitOfError } from "../../check/reports/junit.js";
import type { CheckResult } from "../../check/result.js";
import { catalogued } from "../../cli/catalogue.js";
import { choice, flag, group, integer, nonEmpty, repeated, type Values, value } from "../../cli/options.js";
import { claimStandardOutput, spareInputs, unlessClosed } from "../../cli/outputs.js";
import { showProgress } from "../../cli/progress.js";
import { stopOnSignals } from "../../cli/signals.js";
import type { Terminal } from "../../cli/terminal.js";
import { defineTool } from "../../cli/tool.js";
import { finishWith, type Output } from "../../io/output.js";
import { jsonText, openReport } from "../../io/report.js";
import { parsePrefixList, tryParseAddress } from "../../packet/addresses.js";
import { EDIT_OPTIONS, ENDPOINTS_WITHOUT_SPLIT } from "../edit-options.js";
import { PACE_OPTIONS, paceOf, REPLAY_OPTIONS, sourceOptionsOf } from "../replay/options.js";
import { checkLines } from "./text.js";

const EXIT_EXPECTATION_FAILED = 2;

function parseGateways(text: string): Uint8Array[] {
  const addresses = text.split(",").map(tryParseAddress);
  if (addresses.length === 2 && addresses.every((address) => address !== undefined)) return addresses;
  throw new PcapdeckError(`${quote(text)} is not two IP addresses. Example: 198.18.0.254,198.19.0.254`);
}

const { include, exclude, filter, keepFragments, start, end, limit, uniqueIp, uniquePorts, split } = REPLAY_OPTIONS;

export const options = {
  ...group("The device", {
    intf1: value("IF", nonEmpty, "The interface that is connected to the client side of the device", { short: "i" }),
    intf2: value("IF", nonEmpty, "The interface that is connected to the server side of the device", { short: "I" }),
    watch: repeated("IF", nonEmpty, "Also listen on this interface; a flow that comes out there was not blocked", {
      since: 2,
      accumulates: true,
    }),
    gateway: value(
      "A,B",
      parseGateways,
      "Treat the device as a router with these addresses on the client and server sides",
      {
        short: "g",
        conflicts: ["enetDmac", "enetSmac"],
        detail: "They are used to resolve its MACs, so one IP version is enough for both IPv4 and IPv6 traffic.",
      },
    ),
    answerFor: value(
      "BLOCKS",
      parsePrefixList,
      "Also reply to the router's ARP and neighbour discovery for these CIDR blocks",
      {
        requires: ["gateway"],
        detail: "Use it for a next hop, or for the target of destination NAT.",
      },
    ),
    timeout: value(
      "SECONDS",
      (text) => parseDecimal(text, { aboveZero: true }),
      "Stop a flow when a packet has not arrived after this long",
      { default: String(DEFAULT_TIMEOUT) },
    ),
    retryFor: value("SECONDS", (text) => parseDecimal(text), "Spend at most this long on retries and route probes", {
      since: 2,
      default: String(DEFAULT_RETRY_FOR),
      detail:
        "A packet that was silently dropped is sent again, because it may have been lost to overload, or rejected while the device " +
        "rate-limited its ICMP errors. With 0, only the capture is sent.",
    }),
    injector: choice("KIND", ["auto", "packet", "libpcap"], "Choose how packets are sent and captured", {
      default: "auto",
    }),
  }),
  ...group("Expectations", {
    mustPass: repeated("FILTER", nonEmpty, "Require flows with a packet that matches this BPF filter to pass", {
      accumulates: true,
    }),
    mustBlock: repeated("FILTER", nonEmpty, "Require matching flows to be blocked or rejected", { accumulates: true }),
    mustStop: repeated(
      "FILTER",
      nonEmpty,
      "Require matching flows to be blocked, rejected or stopped partway, as by an IPS",
      {
        accumulates: true,
      },
    ),
    allow: repeated(
      "CAUSE",
      (text) => parseChoice(text, CAUSES),
      "Count flows that are inconclusive for this cause as stopped",
      {
        since: 2,
        accumulates: true,
        choices: CAUSES,
      },
    ),
    baseline: value(
      "FILE",
      nonEmpty,
      "Require every flow to have the verdict, NAT translation and MSS saved in this file",
    ),
    saveBaseline: value("FILE", nonEmpty, "Write the verdicts as a baseline"),
  }),
  ...group("Reporting", {
    all: flag("List every flow, not only the first 20"),
    json: value("FILE", nonEmpty, "Write the result as JSON; - is standard output"),
    junit: value("FILE", nonEmpty, "Write a JUnit report, with a test case for each expectation"),
    saveMissing: value("FILE", nonEmpty, "Write the packets that were sent and did not arrive"),
    saveArrived: value(
      "FILE",
      nonEmpty,
      "Write the packets that arrived, as they were received, and any RSTs and ICMP errors from the device",
    ),
    quiet: flag("Print no table, notes or progress", { short: "q" }),
  }),
  ...group("What to send", {
    cachefile: value("FILE", nonEmpty, "Take each packet's side from this cache file from prep", { short: "c" }),
    split: { ...split, default: "clients enter on -i; with --gateway, on the side where they live" },
    loop: value("N", integer(1), "Send the captures N times", { short: "l", default: "1" }),
    ...{ uniqueIp, uniquePorts, limit, include, exclude, filter, keepFragments, start, end },
  }),
  ...PACE_OPTIONS,
  ...EDIT_OPTIONS,
  endpoints: ENDPOINTS_WITHOUT_SPLIT,
};

export default defineTool({
  ...catalogued("check"),
  usage: ["-i CLIENT_IF -I SERVER_IF [OPTION...] CAPTURE..."],
  description: [
    "Sends the clients' packets into one side of a firewall or IPS and the servers' into the other, listens on both, and gives each " +
      "flow a verdict: passed, blocked, rejected (a RST or an ICMP error came back) or partial (it stopped on the way).",
    "A reply is sent only once the packets before it have arrived, so a stateful device sees a valid conversation. Packets are " +
      "recognised after routing, NAT, MSS clamping and changes of VLAN or DSCP. An inline device needs nothing more; a router needs --gateway.",
    "A flow that did not pass supports --must-block or --must-stop only if an open device would have passed it, and check was " +
      "listening wherever it could come out. Any other flow is inconclusive, and the report names the cause and the fix.",
  ],
  options,
  takesOperands: true,
  handlesSignals: true,
  sections: {
    "EXIT STATUS": [
      "0 if every expectation held; 2 if one failed, or a verdict differs from the baseline; 1 if it could not judge, as when an " +
        "expectation would rest on an inconclusive flow, a filter selects no flow, a send fails, a link has no carrier or the listener drops packets; 66 if a named preset file cannot be read; " +
        "70 on an internal error.",
    ],
  },
  examples: [
    [
      "pcapdeck check -i c0 -I s0 -t --must-pass 'tcp port 443' --must-block 'tcp port 23' --junit out.xml traffic.pcap",
      "Test an inline firewall.",
    ],
    [
      "pcapdeck check -i c0 -I s0 -t --gateway 198.18.0.254,198.19.0.254 --baseline verdicts.json traffic.pcap",
      "Find what a router's new rules change.",
    ],
  ],
  async run({ values, operands, terminal }) {
    claimStandardOutput(
      terminal,
      values.json,
      values.junit,
      values.saveBaseline,
      values.saveMissing,
      values.saveArrived,
    );
    spareInputs(
      [...operands, values.cachefile],
      [values.json, values.junit, values.saveBaseline, values.saveMissing, values.saveArrived],
    );
    spareInputs([values.baseline], [values.json, values.junit, values.saveMissing, values.saveArrived]);
    terminal.showNotes = !values.quiet;
    const outputs: (Output | undefined)[] = [];
    try {
      for (const path of [values.json, values.junit, values.saveBaseline])
        outputs.push(path === undefined ? undefined : await openReport(path));
      const [json, junit, baseline] = outputs;
      let inconclusive: InconclusiveCheck | undefined;
      const result = await attendedCheck(values, operands, terminal).catch(async (error) => {
        if (error instanceof InconclusiveCheck) {
          inconclusive = error;
          return error.result;
        }
        // A report from an earlier run must not stand for this one.
        const { message } = error as Error;
        if (json) await finishWith(json, jsonText({ version: 1, held: false, error: message }));
        if (junit) await finishWith(junit, junitOfError(message, "check"));
        throw error;
      });
      if (junit) await finishWith(junit, junitOf(result));
      if (baseline && !inconclusive) await finishWith(baseline, formatBaseline(result.flows));
      const document = { ...result, error: inconclusive?.message ?? null };
      await unlessClosed(async () => json && finishWith(json, jsonText(document)));
      if (!values.quiet)
        await unlessClosed(async () => terminal.print(checkLines(result, values.all ?? false, terminal).join("\n")));
      if (inconclusive) throw inconclusive;
      return result.held ? 0 : EXIT_EXPECTATION_FAILED;
    } finally {
      for (const output of outputs) output?.discard();
    }
  },
});

async function attendedCheck(
  values: Values<typeof options>,
  inputs: string[],
  terminal: Terminal,
): Promise<CheckResult> {
  const { signal } = stopOnSignals();
  let endProgress = (): void => {};
  try {
    return await check(checkOptionsOf(values, inputs), {
      signal,
      warn: terminal.warn,
      note: terminal.note,
      onStart(progress) {
        if (!values.quiet) endProgress = showProgress(terminal, progress);
      },
    });
  } catch (error) {
    if (error instanceof OutputClosed) throw new PcapdeckError("standard output was closed before the check had ended");
    throw signal.aborted ? new PcapdeckError("stopped by a signal before every flow was judged") : error;
  } finally {
    endProgress();
  }
}

export function checkOptionsOf(values: Values<typeof options>, inputs: string[]): CheckSettings {
  const { intf1, intf2 } = values;
  if (intf1 === undefined || intf2 === undefined)
    throw new PcapdeckError("name the interface on each side of the device: -i CLIENT_IF -I SERVER_IF");
  const expecting = (kind: Expectation["kind"], filters: string[] = []): Expectation[] =>
    filters.map((text) => ({ kind, filter: text }));
  return {
    ...sourceOptionsOf(values, inputs),
    interfaces: [intf1, intf2],
    watch: values.watch,
    retryFor: values.retryFor,
    allow: values.allow,
    gateways: values.gateway,
    answerFor: values.answerFor,
    timeout: values.timeout,
    injector: values.injector,
    expectations: [
      ...expecting("must-pass", values.mustPass),
      ...expecting("must-block", values.mustBlock),
      ...expecting("must-stop", values.mustStop),
    ],
    baseline: values.baseline === undefined ? undefined : readBaseline(values.baseline),
    saveMissing: values.saveMissing,
    saveArrived: values.saveArrived,
    edits: values,
    pace: paceOf(values),
    longestGap: values.maxsleep ? values.maxsleep * 1e6 : undefined,
    limit: values.limit,
  };
}
