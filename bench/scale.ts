import { rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { deck } from "../test/support/processes.js";
import { imixFrames, writeCapture } from "./captures.js";
import { type Context, measure, type Row, type Sample } from "./measure.js";
import { EDITS } from "./sending.js";

const BYTES_PER_PACKET = 373.8;
/** The last lies beyond 32-bit file offsets. */
const SIZES = [200e6, 2e9, 4.5e9];

/** Time and memory of each tool as the file grows. Output goes to /dev/null, so the disk is not measured. */
export default async function scale(context: Context): Promise<Row[]> {
  const file = join(context.folder, "large.pcap");
  const tools: Record<string, { words: string[]; count?: RegExp }> = {
    replay: { words: deck("replay", "-t", "-w", "/dev/null", file), count: /Actual: (\d+)/ },
    rewrite: {
      words: deck("rewrite", "-i", file, "-o", "/dev/null", "--json=-", ...EDITS),
      count: /"packetsWritten": (\d+)/,
    },
    "rewrite --decap --after --shift": {
      words: deck("rewrite", "-i", file, "-o", "/dev/null", "--json=-", "--decap", "--after=0", "--shift=60"),
      count: /"packetsWritten": (\d+)/,
    },
    "rewrite --before=0.1": {
      words: deck("rewrite", "-i", file, "-o", "/dev/null", "--json=-", "--before=0.1"),
      count: /"packetsRead": (\d+)/,
    },
    prep: { words: deck("prep", "-i", file, "-o", "/dev/null", "-a", "client") },
    merge: { words: deck("merge", "-w", "/dev/null", file, file) },
    info: { words: deck("info", "--json", file), count: /^ {2}"packets": (\d+)/m },
  };
  const samples = new Map<string, Sample[]>();
  for (const size of SIZES) {
    const packets = Math.round(size / BYTES_PER_PACKET);
    writeCapture(file, imixFrames(), packets);
    await measure(context, ["sync"]);
    for (const [name, { words, count }] of Object.entries(tools)) {
      const sample = await measure(context, words);
      if (count && Number(count.exec(sample.stdout)?.[1]) !== packets)
        throw new Error(`${name} miscounted ${statSync(file).size} bytes`);
      samples.set(name, [...(samples.get(name) ?? []), sample]);
    }
    rmSync(file);
  }
  return [...samples].map(([name, runs]) => ({
    work: `\`${name}\` at 200 MB, 2 GB and 4.5 GB`,
    ours: `${runs.map(({ seconds }) => seconds.toFixed(2)).join(", ")} s`,
    result: `${runs.map(({ megabytes }) => megabytes.toFixed(0)).join(", ")} MB`,
    target: "under 150 MB",
    met: runs.every(({ megabytes }) => megabytes < 150),
  }));
}
