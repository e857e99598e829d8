import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { deck } from "../test/support/processes.js";
import { imixFrames, mixedFrames, smallFrames, vxlanFrames, writeCapture } from "./captures.js";
import { type Context, inTurns, measure, medianSeconds, memoryRow, type Row, speedRow } from "./measure.js";
import { EDITS } from "./sending.js";

const PACKETS = 2_000_000;
const START_UP_ROUNDS = 41;

/** A command that writes `out` in the scratch folder, with at least so many bytes. */
const job = (context: Context, leastOutput: number, words: string[]) => async () => {
  const out = join(context.folder, "out");
  rmSync(out, { force: true });
  const sample = await measure(context, words, { cwd: context.folder });
  if (statSync(out).size < leastOutput) throw new Error(`${words.join(" ")}: the output is too short`);
  return sample;
};
const roundsOf = (context: Context) => context.rounds * 2 + 1;
const cat = (...files: string[]) => ["sh", "-c", 'cat "$@" > out', "sh", ...files];

export default async function files(context: Context): Promise<Row[]> {
  const file = writeCapture(join(context.folder, "imix.pcap"), imixFrames(), PACKETS);
  return [
    ...(await againstOlderTools(context, file)),
    ...(await preparing(context, file)),
    ...(await compressed(context)),
    await startUp(context),
  ];
}

async function againstOlderTools(context: Context, file: string): Promise<Row[]> {
  const { size } = statSync(file);
  const rewrite = await inTurns(roundsOf(context), {
    peer: job(context, size, ["tcprewrite", "-i", file, "-o", "out", ...EDITS]),
    ours: job(context, size, deck("rewrite", "-i", file, "-o", "out", ...EDITS)),
    copy: job(context, size, cat(file)),
  });
  const prep = await inTurns(roundsOf(context), {
    peer: job(context, PACKETS / 4, ["tcpprep", "-i", file, "-o", "out", "-a", "client"]),
    ours: job(context, PACKETS / 4, deck("prep", "-i", file, "-o", "out", "-a", "client")),
  });
  const merge = await inTurns(roundsOf(context), {
    peer: job(context, size * 2 - 24, ["mergecap", "-F", "pcap", "-w", "out", file, file]),
    ours: job(context, size * 2 - 24, deck("merge", "-F", "pcap", "-w", "out", file, file)),
    copy: job(context, size * 2, cat(file, file)),
  });
  return [
    speedRow("`rewrite` with `--pnat` and `--portmap`, against tcprewrite", rewrite.peer, rewrite.ours, 6.5),
    speedRow("the limit: `cat` copying that file", rewrite.peer, rewrite.copy),
    speedRow("`prep -a client`, against tcpprep", prep.peer, prep.ours, 4),
    speedRow("`merge -F pcap` of the file with itself, against mergecap", merge.peer, merge.ours, 3.5),
    speedRow("the limit: `cat` copying it twice", merge.peer, merge.copy),
    memoryRow("Peak memory of these", [...rewrite.ours, ...prep.ours, ...merge.ours]),
  ];
}

async function preparing(context: Context, file: string): Promise<Row[]> {
  const { size } = statSync(file);
  const tunnelled = writeCapture(join(context.folder, "vxlan.pcap"), vxlanFrames(imixFrames()), PACKETS);
  // The middle half of the capture's 20 s.
  const [after, before] = ["2023-11-14T22:13:25Z", "2023-11-14T22:13:35Z"];
  const disk = { ...context, folder: mkdtempSync(join(tmpdir(), "pcapdeck-bench-")) };
  const editcap = (place: Context, least: number, ...words: string[]) =>
    job(place, least, ["editcap", "-F", "pcap", ...words, "out"]);
  const rewrite = (place: Context, least: number, ...words: string[]) =>
    job(place, least, deck("rewrite", "-o", "out", ...words));
  const cuts = (place: Context) =>
    inTurns(roundsOf(context) * 2 + 1, {
      peer: editcap(place, size * 0.49, "-A", after, "-B", before, file),
      ours: rewrite(place, size * 0.49, "-i", file, "--after", after, "--before", before),
    });
  const cutToDisk = await cuts(disk).finally(() => rmSync(disk.folder, { recursive: true }));
  const cut = await cuts(context);
  const runs = await inTurns(roundsOf(context), {
    peerShift: editcap(context, size, "-t", "3600", file),
    shift: rewrite(context, size, "-i", file, "--shift=3600"),
    plain: rewrite(context, size, "-i", tunnelled),
    decap: rewrite(context, size, "-i", tunnelled, "--decap"),
  });
  rmSync(tunnelled);
  return [
    speedRow("`rewrite --after --before`, against `editcap -A -B`", cut.peer, cut.ours, 2),
    speedRow("the same, to a file on disk", cutToDisk.peer, cutToDisk.ours, 2),
    speedRow("`rewrite --shift`, against `editcap -t`", runs.peerShift, runs.shift, 2),
    speedRow("`rewrite --decap` of VXLAN, against a plain `rewrite` of that file", runs.plain, runs.decap, 0.8),
  ];
}

async function compressed(context: Context): Promise<Row[]> {
  const file = writeCapture(join(context.folder, "mixed.pcap"), mixedFrames(), PACKETS / 2);
  const { size } = statSync(file);
  const rows: Row[] = [];
  for (const [program, suffix, least] of [
    ["zstd", "zst", 1.1],
    ["gzip", "gz", 1.1],
    ["lz4", "lz4"],
  ] as const) {
    const packed = `${file}.${suffix}`;
    execFileSync("sh", ["-c", '"$1" -c < "$2" > "$3"', "sh", program, file, packed]);
    const { peer, ours } = await inTurns(roundsOf(context), {
      peer: job(context, size, ["editcap", "-F", "pcap", packed, "out"]),
      ours: job(context, size, deck("rewrite", "-i", packed, "-o", "out")),
    });
    rows.push(speedRow(`Reading .${suffix}, against editcap`, peer, ours, least), memoryRow("its peak memory", ours));
  }
  return rows;
}

async function startUp(context: Context): Promise<Row> {
  const ten = writeCapture(join(context.folder, "ten.pcap"), smallFrames(), 10);
  const runs = await inTurns(START_UP_ROUNDS, {
    node: () => measure(context, [process.execPath, "-e", "0"]),
    ours: job(context, statSync(ten).size, deck("replay", "-w", "out", ten)),
  });
  const [bare, ours] = [runs.node, runs.ours].map((samples) => medianSeconds(samples) * 1000);
  return {
    work: "Start-up: ten packets to `-w`, against `node -e 0`",
    peer: `${bare.toFixed(0)} ms`,
    ours: `${ours.toFixed(0)} ms`,
    result: `+${(ours - bare).toFixed(0)} ms`,
    target: "+50 ms",
    met: ours - bare <= 50,
  };
}
