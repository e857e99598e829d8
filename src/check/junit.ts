import { escapeXml } from "../base/words.js";
import type { CheckResult, FlowResult } from "./result.js";

const MOST_LINES = 100;

interface Case {
  name: string;
  /** The element and the message, if it did not hold. */
  fault?: ["failure" | "error", string];
  lines?: readonly string[];
}

/** What happened to a flow, in a few words. */
export function describeFate({ verdict, stoppedAt, arrived, packets, rejection }: FlowResult): string {
  if (verdict === "partial")
    return `stopped at packet ${stoppedAt}, ${arrived} of ${packets} arrived${rejection ? `; ${rejection}` : ""}`;
  return verdict === "blocked" ? `at packet ${stoppedAt}` : (rejection ?? "");
}

/** A test case for each expectation, and one for the baseline. */
export function junitOf(result: CheckResult): string {
  const byName = new Map(result.held ? [] : result.flows.map((flow) => [flow.flow, flow]));
  const describe = (name: string): string => {
    const flow = byName.get(name) as FlowResult;
    return `${name}: ${flow.verdict} ${describeFate(flow)}`.trim();
  };
  const cases = result.expectations.map(({ kind, filter, held, failed, selected }): Case => {
    return {
      name: `${kind} ${filter}`,
      fault: held ? undefined : ["failure", `broken by ${failed.length} of ${selected} flows`],
      lines: failed.map(describe),
    };
  });
  const changes = result.baselineChanges;
  if (changes) {
    const lines = changes.map(({ flow, was, now }) => `${flow}: was ${was ?? "absent"}, is ${now ?? "absent"}`);
    cases.push({
      name: "baseline",
      fault: changes.length > 0 ? ["failure", `${changes.length} of the verdicts changed`] : undefined,
      lines,
    });
  }
  return render(cases.length > 0 ? cases : [{ name: "every flow was judged" }], result.seconds);
}

/** A run that could not judge must not look like one without tests. */
export function junitOfError(message: string): string {
  return render([{ name: "every flow was judged", fault: ["error", message] }], 0);
}

function render(cases: readonly Case[], seconds: number): string {
  const count = (kind: string): number => cases.filter(({ fault }) => fault?.[0] === kind).length;
  const totals = `name="pcapdeck check" tests="${cases.length}" failures="${count("failure")}" errors="${count("error")}" time="${seconds.toFixed(3)}"`;
  const elements = cases.map(({ name, fault, lines = [] }) => {
    const opening = `    <testcase classname="pcapdeck.check" name="${escapeXml(name)}"`;
    if (!fault) return `${opening}/>`;
    const shown =
      lines.length > MOST_LINES ? [...lines.slice(0, MOST_LINES), `and ${lines.length - MOST_LINES} more`] : lines;
    return `${opening}>\n      <${fault[0]} message="${escapeXml(fault[1])}">${shown.map(escapeXml).join("\n")}</${fault[0]}>\n    </testcase>`;
  });
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite ${totals}>`,
    ...elements,
    "  </testsuite>",
    "</testsuites>",
    "",
  ].join("\n");
}
