// npm run bench [-- GROUP...] [--rounds=N] [--publish]. With --publish the tables in docs/performance.md are replaced.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { hasProgram, whyNoLab } from "../test/support/lab.js";
import { ROOT } from "../test/support/processes.js";
import type { Context, Row } from "./measure.js";

/** Each group is a file here, with the programs that it needs. */
const GROUPS: Record<string, string[]> = {
  limits: ["cc"],
  sending: ["tcpreplay"],
  timing: ["tcpreplay", "tcpdump"],
  files: ["tcprewrite", "tcpprep", "mergecap", "editcap", "zstd", "gzip", "lz4"],
  scale: [],
  checking: ["nft"],
  detecting: [],
  testing: ["nft", "iptables-nft-restore"],
  streams: ["tcpflow", "prlimit"],
  library: ["scapy"],
  inspecting: ["chromium"],
};

function table(rows: readonly Row[]): string {
  const line = (cells: readonly string[]) => `| ${cells.join(" | ")} |`;
  const cells = ({ work, peer = "", ours, result, target = "", met }: Row) => [
    work,
    peer,
    ours,
    result,
    met === false ? `${target}: **missed**` : target,
  ];
  return [
    line(["Work", "Peer", "pcapdeck", "Result", "Target"]),
    "|---|---|---|---|---|",
    ...rows.map((row) => line(cells(row))),
  ].join("\n");
}

function publish(group: string, text: string): void {
  const path = `${ROOT}docs/performance.md`;
  const [open, close] = [`<!-- bench ${group} -->`, `<!-- end ${group} -->`];
  const page = readFileSync(path, "utf8");
  if (!page.includes(open) || !page.includes(close)) throw new Error(`docs/performance.md has no place for ${group}`);
  writeFileSync(path, `${page.slice(0, page.indexOf(open))}${open}\n${text}\n${page.slice(page.indexOf(close))}`);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "3" }, publish: { type: "boolean", default: false } },
});
const groups = positionals.length > 0 ? positionals : Object.keys(GROUPS);
const unknown = groups.find((group) => !(group in GROUPS));
const missing = ["/usr/bin/time", ...groups.flatMap((group) => GROUPS[group] ?? [])].find(
  (program) => !hasProgram(program),
);
const obstacle = unknown
  ? `the groups are ${Object.keys(GROUPS).join(", ")}`
  : missing
    ? `${missing} is not installed`
    : whyNoLab();
if (obstacle) {
  console.error(`bench: ${obstacle}`);
  process.exit(1);
}

async function runGroup(group: string): Promise<void> {
  const context: Context = {
    // In memory, the file tools are not held back by a disk.
    folder: mkdtempSync(join(group === "files" ? "/dev/shm" : tmpdir(), "pcapdeck-bench-")),
    rounds: Number(values.rounds),
    publish: values.publish,
  };
  try {
    const rows: Row[] = await (await import(`./${group}.js`)).default(context);
    console.log(`\n## ${group}\n\n${table(rows)}`);
    if (values.publish) publish(group, table(rows));
    if (rows.some(({ met }) => met === false)) process.exitCode = 1;
  } finally {
    rmSync(context.folder, { recursive: true });
  }
}

/** A process that has made large captures is slow to fork, which would add to every later group's times. */
function runApart(group: string): void {
  const flags = [`--rounds=${values.rounds}`, ...(values.publish ? ["--publish"] : [])];
  const words = [...process.execArgv, process.argv[1], ...flags, group];
  if (spawnSync(process.execPath, words, { stdio: "inherit" }).status !== 0) process.exitCode = 1;
}

if (groups.length === 1) await runGroup(groups[0]);
else for (const group of groups) runApart(group);
