import { plural, printable } from "../../base/words.js";
import { explainFlow, groupByCause, isBroken } from "../../check/conclusion.js";
import { VERDICTS } from "../../check/expectations.js";
import { describeDifferences, describeFate } from "../../check/reports/describe.js";
import type { CheckResult, FlowResult } from "../../check/result.js";
import type { Style, Terminal } from "../../cli/terminal.js";

const SHORT_TABLE = 20;

/** A table of flows, failures first, then a line for each expectation and the totals. */
export function checkLines(result: CheckResult, all: boolean, terminal: Terminal): string[] {
  const faults = faultsByFlow(result);
  const unproven = new Set([
    ...result.expectations.flatMap(({ inconclusive = [] }) => inconclusive),
    ...(result.baselineInconclusive ?? []),
  ]);
  const rank = ({ flow, verdict }: FlowResult): number =>
    faults.has(flow) ? 0 : unproven.has(flow) ? 1 : verdict === "passed" ? 3 : 2;
  const ranked = [0, 1, 2, 3].flatMap((wanted) => result.flows.filter((flow) => rank(flow) === wanted));
  const shown = all ? ranked : ranked.slice(0, SHORT_TABLE);
  const width = shown.reduce((widest, { flow }) => Math.max(widest, flow.length), 0);
  const mark = (held: boolean): string => terminal.paint(held ? "green" : "red", held ? "ok  " : "FAIL");
  const unsure = terminal.paint("yellow", "??  ");
  const rows = shown.map((flow) => {
    const style: Style = flow.verdict === "passed" ? "green" : "yellow";
    const notes = [...(faults.get(flow.flow) ?? []), ...notesOn(flow)].filter(Boolean).join("; ");
    return `${faults.has(flow.flow) ? mark(false) : unproven.has(flow.flow) ? unsure : "    "}  ${terminal.paint(style, flow.verdict.padEnd(8))}  ${flow.flow.padEnd(width)}  ${notes}`.trimEnd();
  });
  const lines = [terminal.paint("bold", `      VERDICT   ${"FLOW".padEnd(width)}  NOTES`), ...rows];
  if (shown.length < ranked.length)
    lines.push(`      ... and ${ranked.length - shown.length} more; --all or --json lists them`);
  lines.push("");
  for (const { kind, filter, held, failed, selected, inconclusive = [] } of result.expectations) {
    const share =
      failed.length > 0 ? `broken by ${failed.length} of ` : held ? "" : `inconclusive for ${inconclusive.length} of `;
    lines.push(
      `${held || failed.length > 0 ? mark(held) : unsure}  ${kind} '${printable(filter)}': ${share}${plural(selected, "flow")}`,
    );
  }
  const changes = result.baselineChanges;
  if (changes) {
    const open = result.baselineInconclusive?.length;
    const sign = open && changes.length === 0 ? unsure : mark(changes.length === 0);
    lines.push(`${sign}  baseline: ${plural(changes.length, "change")}${open ? `, ${open} inconclusive` : ""}`);
    const gone = changes.filter(({ now }) => now === null);
    for (const { flow, was } of all ? gone : gone.slice(0, SHORT_TABLE))
      lines.push(`      ${printable(flow)} was ${was}, and is not in this run`);
  }
  // A run that is broken has named these in its warnings.
  for (const [cause, alike] of isBroken(result)
    ? []
    : groupByCause(result.flows.filter(({ flow }) => unproven.has(flow))))
    lines.push(`      ${cause}, ${plural(alike.length, "flow")}: ${explainFlow(alike[0])}`);
  return [...lines, totalsOf(result)];
}

function faultsByFlow({ expectations, baselineChanges }: CheckResult): Map<string, string[]> {
  const faults = new Map<string, string[]>();
  const add = (flow: string, fault: string): unknown =>
    faults.set(flow, [...new Set([...(faults.get(flow) ?? []), fault])]);
  for (const { kind, failed } of expectations) for (const flow of failed) add(flow, kind.replace("-", " "));
  for (const change of baselineChanges ?? [])
    add(change.flow, describeDifferences(change) || (change.was ? `was ${change.was}` : "not in the baseline"));
  return faults;
}

function notesOn(flow: FlowResult): string[] {
  const { changed, translated, duplicates, reordered } = flow;
  const untranslated = changed.filter((field) => !translated || !/^(source|destination)/.test(field));
  return [
    describeFate(flow),
    flow.inconclusive ? `inconclusive: ${flow.inconclusive.cause}` : "",
    translated ? `seen as ${translated.client} > ${translated.server}` : "",
    untranslated.length > 0 ? `changed ${untranslated.join(", ")}` : "",
    duplicates > 0 ? plural(duplicates, "duplicate") : "",
    reordered > 0 ? `${reordered} reordered` : "",
  ];
}

function totalsOf({ flows, verdicts, packets, latency }: CheckResult): string {
  const counts = VERDICTS.map((verdict) => `${verdicts[verdict]} ${verdict}`).join(", ");
  const delay = latency ? ` Latency p50 ${latency.p50} µs, p99 ${latency.p99} µs.` : "";
  return `${plural(flows.length, "flow")}: ${counts}. ${packets.arrived} of ${plural(packets.sent, "packet")} arrived.${delay}`;
}
