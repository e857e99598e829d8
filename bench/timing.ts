import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { offsetsOf } from "../test/support/capture-files.js";
import { Pair } from "../test/support/lab.js";
import { deck, ROOT, tap } from "../test/support/processes.js";
import { smallFrames, writeCapture } from "./captures.js";
import { type Context, inTurns, measure, median, quantile, type Row } from "./measure.js";
import { drawTimingErrors } from "./plot.js";

const PACKETS = 50_000;
const GAP_MICROS = 100;
const RATE_SECONDS = 5;
/** tcpdump wakes once a second in this mode, so it hardly disturbs the sender. */
const BUFFERED = ["-s", "64"];
const FLUSH_MS = 1300;

export default async function timing(context: Context): Promise<Row[]> {
  const lab = await Pair.start();
  try {
    return [...(await recordedTiming(context, lab)), ...(await fixedRates(context, lab)), await idleCost(context, lab)];
  } finally {
    lab.close();
  }
}

async function recordedTiming(context: Context, lab: Pair): Promise<Row[]> {
  const file = writeCapture(join(context.folder, "steady.pcap"), smallFrames(), PACKETS, GAP_MICROS);
  /** Each packet's arrival, in microseconds after its place in a schedule that starts with the first packet. */
  const errorsOf = (words: string[]) => async () => {
    const listener = await tap(lab.server, "s0", BUFFERED);
    await measure(context, words, { host: lab.client });
    const arrivals = offsetsOf(await listener.stop(0, FLUSH_MS));
    if (arrivals.length !== PACKETS) throw new Error(`${arrivals.length} of ${PACKETS} packets were seen`);
    return arrivals.map((seconds, index) => seconds * 1e6 - index * GAP_MICROS);
  };
  const runs = await inTurns(context.rounds, {
    peer: errorsOf(["tcpreplay", "-i", "c0", file]),
    ours: errorsOf(deck("replay", "-i", "c0", file)),
    pinned: errorsOf(deck("replay", "-i", "c0", "--cpu=1", file)),
    realtime: errorsOf(deck("replay", "-i", "c0", "--realtime", file)),
    both: errorsOf(deck("replay", "-i", "c0", "--cpu=1", "--realtime", file)),
  });
  if (context.publish)
    writeFileSync(
      `${ROOT}docs/timing.svg`,
      drawTimingErrors({ pcapdeck: runs.ours[0], tcpreplay: runs.peer[0] }, GAP_MICROS),
    );

  const figure = (of: (errors: number[]) => number) => [runs.peer, runs.ours].map((rounds) => median(rounds.map(of)));
  const row = (work: string, [peer, ours]: number[], most?: number): Row => {
    const shown = { work, peer: `${peer.toFixed(2)} µs`, ours: `${ours.toFixed(2)} µs`, result: "" };
    return most === undefined ? shown : { ...shown, target: `${most} µs`, met: Math.abs(ours) <= most };
  };
  const gaps = figure((errors) => median(errors.slice(1).map((error, index) => Math.abs(error - errors[index]))));
  const tenth = PACKETS / 10;
  return [
    row(
      "Recorded timing at 10,000 pps: median error",
      figure((errors) => median(errors.map(Math.abs))),
      2,
    ),
    row(
      "p99 error",
      figure((errors) => quantile(errors.map(Math.abs), 0.99)),
      15,
    ),
    row(
      "largest error",
      figure((errors) => quantile(errors.map(Math.abs), 1)),
    ),
    row(
      "drift over 5 s",
      figure((errors) => median(errors.slice(-tenth)) - median(errors.slice(0, tenth))),
      5,
    ),
    {
      ...row("median gap error", gaps),
      result: `${(gaps[1] / gaps[0]).toFixed(2)} of the peer's`,
      target: "a third",
      met: gaps[1] <= gaps[0] / 3,
    },
    spreadRow("Without options", runs.ours),
    spreadRow("With `--cpu`", runs.pinned),
    spreadRow("With `--realtime`", runs.realtime),
    spreadRow("With both", runs.both),
  ];
}

function spreadRow(how: string, rounds: readonly number[][]): Row {
  const figures = [0, 0.5, 0.99, 1].map((share) => median(rounds.map((errors) => quantile(errors.slice(1), share))));
  return {
    work: `${how}: earliest, median, p99 and latest`,
    ours: `${figures.map((micros) => micros.toFixed(1)).join(", ")} µs`,
    result: "",
  };
}

async function fixedRates(context: Context, lab: Pair): Promise<Row[]> {
  // One frame in every turn of the capture has this source port. The listener times those alone, to stay cheap.
  const frames = smallFrames();
  const file = writeCapture(join(context.folder, "turns.pcap"), frames, frames.length * 100);
  const send = async (pace: string, packets: number, everyPacket: boolean) => {
    const listener = await tap(lab.server, "s0", everyPacket ? BUFFERED : [...BUFFERED, "udp src port 20000"]);
    const before = lab.server.received("s0").packets;
    const { stderr } = await measure(
      context,
      deck("replay", "-i", "c0", pace, "--loop=0", `--limit=${packets}`, file),
      {
        host: lab.client,
      },
    );
    const arrivals = offsetsOf(await listener.stop(0, FLUSH_MS));
    if (lab.server.received("s0").packets - before !== packets) throw new Error(`packets were lost at ${pace}`);
    const rate = ((arrivals.length - 1) * (everyPacket ? 1 : frames.length)) / arrivals[arrivals.length - 1];
    return { rate, warned: stderr.includes("was not reached") };
  };
  const { rate: top } = await send("--topspeed", 5_000_000, false);
  const rows: Row[] = [];
  const nearTop = Math.round((top * 0.8) / 1000) * 1000;
  for (const pps of [...[100, 10_000, 500_000].filter((fixed) => fixed < nearTop), nearTop]) {
    const mbps = (pps * 60 * 8) / 1e6;
    const runs: { error: number; warned: boolean }[] = [];
    for (const pace of [`--pps=${pps}`, `--mbps=${mbps}`]) {
      const { rate, warned } = await send(pace, pps * RATE_SECONDS, pps <= 10_000);
      runs.push({ error: (rate / pps - 1) * 100, warned });
    }
    rows.push({
      work: `Rate error of \`--pps=${pps}\` and \`--mbps=${mbps}\`${pps === nearTop ? " (80% of top speed)" : ""}`,
      ours: runs.map(({ error, warned }) => `${error.toFixed(4)}%${warned ? " with a warning" : ""}`).join(", "),
      result: "",
      target: pps === nearTop ? "0.1%, or a warning" : "0.1%",
      met: runs.every(({ error, warned }) => Math.abs(error) <= 0.1 || (warned && pps === nearTop)),
    });
  }
  return rows;
}

async function idleCost(context: Context, lab: Pair): Promise<Row> {
  const file = writeCapture(join(context.folder, "slow.pcap"), smallFrames(), 1000);
  const share = async (words: string[]) => {
    const { cpuSeconds, seconds } = await measure(context, [...words, "-i", "c0", "--pps=100", file], {
      host: lab.client,
    });
    return (cpuSeconds / seconds) * 100;
  };
  const [peer, ours] = [await share(["tcpreplay"]), await share(deck("replay"))];
  return {
    work: "CPU at 100 pps, whole process",
    peer: `${peer.toFixed(0)}%`,
    ours: `${ours.toFixed(1)}%`,
    result: "",
    target: "under 10%",
    met: ours < 10,
  };
}
