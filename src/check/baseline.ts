import { PcapdeckError } from "../base/errors.js";
import { closest, listWords, quote } from "../base/words.js";
import { readLines } from "../io/text.js";
import { VERDICTS, type Verdict } from "./expectations.js";

const FORMAT = "pcapdeck-baseline";
const VERSION = 1;
const MAX_FILE = 256 << 20;

/** Each flow's verdict, by its name. */
export type Baseline = ReadonlyMap<string, Verdict>;

export interface BaselineChange {
  flow: string;
  /** Null for a flow that only one of the two runs has. */
  was: Verdict | null;
  now: Verdict | null;
}

/** Sorted, with one flow on each line, so that it reads well in a diff. */
export function formatBaseline(flows: readonly { flow: string; verdict: Verdict }[]): string {
  const sorted = [...flows].sort((a, b) => (a.flow < b.flow ? -1 : 1));
  return `${JSON.stringify({ format: FORMAT, version: VERSION, flows: Object.fromEntries(sorted.map(({ flow, verdict }) => [flow, verdict])) }, null, 2)}\n`;
}

export function readBaseline(path: string): Baseline {
  const lines = readLines(path, MAX_FILE, "baseline");
  const refuse = (why: string, line = -1): PcapdeckError =>
    new PcapdeckError(`${path}: ${line < 0 ? "" : `line ${line + 1}: `}${why}`);
  const text = lines.join("\n");
  let document: Record<string, unknown>;
  try {
    document = Object.fromEntries(Object.entries(JSON.parse(text) ?? {}).map(([key, value]) => [tidy(key), value]));
  } catch (error) {
    const position = Number(/position (\d+)/.exec(String(error))?.[1] ?? text.length);
    throw refuse(
      "this is not valid JSON. --save-baseline writes a baseline",
      text.slice(0, position).split("\n").length - 1,
    );
  }
  const { format, version, flows } = document;
  if (tidy(String(format)) !== FORMAT || typeof flows !== "object" || flows === null)
    throw refuse("this is not a baseline. --save-baseline writes one");
  if (Number(version) !== VERSION)
    throw refuse(`this baseline is of version ${version}, and only version ${VERSION} is known. Upgrade pcapdeck`);
  return new Map(
    Object.entries(flows).map(([flow, typed]): [string, Verdict] => {
      const word = tidy(String(typed));
      const verdict = VERDICTS.find((known) => known === word);
      if (verdict) return [tidy(flow), verdict];
      const cure = `Did you mean ${closest(word, VERDICTS) ?? listWords(VERDICTS)}?`;
      throw refuse(
        `${quote(String(typed))} is no verdict. ${cure}`,
        lines.findIndex((line) => line.includes(JSON.stringify(flow))),
      );
    }),
  );
}

function tidy(text: string): string {
  return text.trim().toLowerCase().replace(/\s+/g, " ");
}

export function compareWithBaseline(
  baseline: Baseline,
  flows: readonly { flow: string; verdict: Verdict }[],
): BaselineChange[] {
  const present = new Set(flows.map(({ flow }) => flow));
  const changed = flows.filter(({ flow, verdict }) => baseline.get(flow) !== verdict);
  const gone = [...baseline].filter(([flow]) => !present.has(flow));
  return [
    ...changed.map(({ flow, verdict }) => ({ flow, was: baseline.get(flow) ?? null, now: verdict })),
    ...gone.map(([flow, was]) => ({ flow, was, now: null })),
  ];
}
