import { join } from "node:path";
import { Pair } from "../test/support/lab.js";
import { deck } from "../test/support/processes.js";
import { imixFrames, smallFrames, writeCapture } from "./captures.js";
import { type Context, inTurns, measure, median, memoryRow, type Row, type Sample, speedRow } from "./measure.js";

const SMALL_PACKETS = 5_000_000;
const IMIX_PACKETS = 2_000_000;
export const EDITS = ["--pnat=198.18.0.0/17:198.18.128.0/17", "--portmap=80:8080"];

/** The rate while sending, from the tool's own summary. It leaves out start-up and tcpreplay's preloading. */
export const rateIn = (summary: string) => Number(/([\d.]+) pps/.exec(summary)?.[1]);
const sendingRate = (samples: readonly Sample[]) => median(samples.map(({ stdout }) => rateIn(stdout)));

function rateRow(work: string, peer: readonly Sample[], ours: readonly Sample[]): Row {
  const ratio = sendingRate(ours) / sendingRate(peer);
  const mpps = (samples: readonly Sample[]) => `${(sendingRate(samples) / 1e6).toFixed(2)} Mpps`;
  return { work, peer: mpps(peer), ours: mpps(ours), result: `${ratio.toFixed(2)}x` };
}

export default async function sending(context: Context): Promise<Row[]> {
  const small = writeCapture(join(context.folder, "small.pcap"), smallFrames(), SMALL_PACKETS);
  const imix = writeCapture(join(context.folder, "imix.pcap"), imixFrames(), IMIX_PACKETS);
  const lab = await Pair.start();
  const send = (packets: number, words: string[]) => async () => {
    const before = lab.server.received("s0").packets;
    const sample = await measure(context, words, { host: lab.client });
    const arrived = lab.server.received("s0").packets - before;
    if (arrived !== packets) throw new Error(`${words.join(" ")}: ${arrived} of ${packets} packets arrived`);
    return sample;
  };
  const tcpreplay = ["tcpreplay", "-i", "c0", "-t", "-K", "--no-flow-stats"];
  const replay = deck("replay", "-i", "c0", "-t");
  try {
    const runs = await inTurns(context.rounds, {
      peer: send(SMALL_PACKETS, [...tcpreplay, small]),
      plain: send(SMALL_PACKETS, [...replay, small]),
      xdp: send(SMALL_PACKETS, [...replay, "--xdp", small]),
      bypass: send(SMALL_PACKETS, [...replay, "--qdisc-bypass", small]),
      libpcap: send(IMIX_PACKETS, [...replay, "--injector=libpcap", `--limit=${IMIX_PACKETS}`, small]),
      imixPeer: send(IMIX_PACKETS, [...tcpreplay, imix]),
      imix: send(IMIX_PACKETS, [...replay, imix]),
    });
    return [
      speedRow("`replay -t`, 60 bytes, whole process", runs.peer, runs.plain),
      rateRow("the same, while sending", runs.peer, runs.plain),
      speedRow("`replay -t`, IMIX, whole process", runs.imixPeer, runs.imix),
      rateRow("the same, while sending", runs.imixPeer, runs.imix),
      speedRow("`replay -t --xdp`, 60 bytes, whole process", runs.peer, runs.xdp),
      rateRow("the same, while sending", runs.peer, runs.xdp),
      rateRow("`--qdisc-bypass`, while sending", runs.peer, runs.bypass),
      rateRow("`--injector=libpcap`, while sending", runs.peer, runs.libpcap),
      memoryRow("Peak memory of `replay -t`", [...runs.plain, ...runs.imix, ...runs.xdp]),
    ];
  } finally {
    lab.close();
  }
}
