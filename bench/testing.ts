import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deck, ROOT, start } from "../test/support/processes.js";
import { type Context, inTurns, measure, medianSeconds, memoryRow, type Row, type Sample } from "./measure.js";

const ROUTER = `${ROOT}examples/home-router/suite.yaml`;
const OFFICE = `${ROOT}examples/three-zones/`;

export default async function testing(context: Context): Promise<Row[]> {
  const [head] = readFileSync(`${OFFICE}suite.yaml`, "utf8").replaceAll("rules.v", `${OFFICE}rules.v`).split("cases:");
  const suiteOf = (name: string, only: string): string => {
    writeFileSync(join(context.folder, name), `${head}cases:\n  - ${only}\n`);
    return join(context.folder, name);
  };
  const closed = suiteOf("closed.yaml", "wan > 198.18.0.7 tcp 1-65535 block");
  const open = suiteOf("open.yaml", "198.18.0.7 > wan tcp 1-65535 pass");
  // A false verdict fails a case, and the exit status then stops the benchmark.
  const test =
    (...words: string[]) =>
    () =>
      measure(context, deck("test", "-q", ...words));
  const runs = await inTurns(context.rounds, {
    twenty: test(ROUTER),
    closed: test(closed),
    scan: test("--scan", `${OFFICE}suite.yaml`),
  });
  // The lab's process is killed once it has answered, so GNU time never learns its size.
  const peakMemory = async (): Promise<Sample[]> => {
    const { child, finished } = start(deck("test", "-q", "--scan", `${OFFICE}suite.yaml`));
    const peaks = new Map<string, number>();
    const timer = setInterval(() => notePeaks(String(child.pid), peaks), 10);
    await finished.finally(() => clearInterval(timer));
    return [{ ...runs.scan[0], megabytes: [...peaks.values()].reduce((sum, size) => sum + size) }];
  };
  const row = (work: string, samples: Sample[], most?: number): Row => ({
    work,
    ours: `${medianSeconds(samples).toFixed(2)} s`,
    result: "",
    ...(most && { target: `under ${most} s`, met: medianSeconds(samples) < most }),
  });
  return [
    row("The home router's 20 cases", runs.twenty, 2),
    row("A case of 65,535 TCP ports that are dropped", runs.closed, 3),
    row(
      "A case of 65,535 TCP ports that pass through NAT, as whole conversations (one round)",
      [await test(open)()],
      3,
    ),
    row("`--scan` of three zones", runs.scan, 60),
    memoryRow("Its peak memory, all its processes together", await peakMemory(), 500),
  ];
}

function notePeaks(pid: string, peaks: Map<string, number>): void {
  try {
    const kilobytes = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
    if (kilobytes) peaks.set(pid, Number(kilobytes) / 1024);
    for (const child of readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [])
      notePeaks(child, peaks);
  } catch {
    // It has ended since it was listed.
  }
}
