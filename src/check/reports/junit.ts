import { escapeXml, plural } from "../../base/words.js";
import { explain, type Inconclusive } from "../causes.js";
import type { CheckResult, FlowResult } from "../result.js";
import { describeDifferences, describeFate } from "./describe.js";

const MAX_LINES = 100;

export interface JunitCase {
  name: string;
  /** The element and the message, if it did not hold. */
  fault?: ["failure" | "error", string];
  lines?: readonly string[];
}

/** A test case for each expectation, and one for the baseline. One that is inconclusive is an error. */
export function junitOf(result: CheckResult): string {
  const byName = new Map(result.held ? [] : result.flows.map((flow) => [flow.flow, flow]));
  const describe = (name: string): string => {
    const flow = byName.get(name) as FlowResult;
    return `${name}: ${flow.verdict} ${describeFate(flow)}`.trim();
  };
  const caseOf = (
    name: string,
    failure: string,
    failures: readonly string[],
    unproven: readonly string[] = [],
  ): JunitCase => {
    const reasons = unproven.map((flow) => `${flow}: ${explain(byName.get(flow)?.inconclusive as Inconclusive)}`);
    if (failures.length > 0) return { name, fault: ["failure", failure], lines: [...failures, ...reasons] };
    if (unproven.length === 0) return { name };
    return {
      name,
      fault: ["error", `inconclusive for ${plural(unproven.length, "flow")}: ${reasons[0]}`],
      lines: reasons,
    };
  };
  const cases = result.expectations.map(({ kind, filter, failed, selected, inconclusive }) =>
    caseOf(`${kind} ${filter}`, `broken by ${failed.length} of ${selected} flows`, failed.map(describe), inconclusive),
  );
  const changes = result.baselineChanges;
  if (changes) {
    const lines = changes.map((change) => {
      const { flow, was, now } = change;
      return `${flow}: ${describeDifferences(change) || `was ${was ?? "absent"}, is ${now ?? "absent"}`}`;
    });
    cases.push(caseOf("baseline", `${changes.length} of the verdicts changed`, lines, result.baselineInconclusive));
  }
  return renderJunit("check", cases.length > 0 ? cases : [{ name: "every flow was judged" }], result.seconds);
}

/** A run that could not judge must not look like one without tests. Some viewers show only an error's text. */
export function junitOfError(message: string, tool: string): string {
  return renderJunit(tool, [{ name: "every flow was judged", fault: ["error", message], lines: [message] }], 0);
}

export function renderJunit(tool: string, cases: readonly JunitCase[], seconds: number): string {
  const count = (kind: string): number => cases.filter(({ fault }) => fault?.[0] === kind).length;
  const totals = `name="pcapdeck ${tool}" tests="${cases.length}" failures="${count("failure")}" errors="${count("error")}" time="${seconds.toFixed(3)}"`;
  const elements = cases.map(({ name, fault, lines = [] }) => {
    // The cases share one run, and so its time.
    const opening = `    <testcase classname="pcapdeck.${tool}" name="${escapeXml(name)}" time="${(seconds / cases.length).toFixed(3)}"`;
    if (!fault) return `${opening}/>`;
    const shown =
      lines.length > MAX_LINES ? [...lines.slice(0, MAX_LINES), `and ${lines.length - MAX_LINES} more`] : lines;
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
