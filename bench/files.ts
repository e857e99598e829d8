import { rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { deck } from "../test/support/processes.js";
import { imixFrames, smallFrames, writeCapture } from "./captures.js";
import { type Context, inTurns, measure, medianSeconds, type Row, speedRow } from "./measure.js";
import { EDITS } from "./sending.js";

const PACKETS = 2_000_000;
const START_UP_ROUNDS = 41;

export default async function files(context: Context): Promise<Row[]> {
  const first = writeCapture(join(context.folder, "first.pcap"), imixFrames(), PACKETS);
  const second = writeCapture(join(context.folder, "second.pcap"), imixFrames(), PACKETS, 10, 5);
  const ten = writeCapture(join(context.folder, "ten.pcap"), smallFrames(), 10);
  const out = join(context.folder, "out");
  const size = statSync(first).size;
  await measure(context, ["sync"]);
  const job = (leastOutput: number, words: string[]) => async () => {
    rmSync(out, { force: true });
    const sample = await measure(context, words);
    if (statSync(out).size < leastOutput) throw new Error(`${words.join(" ")}: the output is too short`);
    return sample;
  };
  const rounds = context.rounds * 2 + 1;
  const peer = job(size, ["tcprewrite", "-i", first, "-o", out, ...EDITS]);
  const deckRewrite = job(size, deck("rewrite", "-i", first, "-o", out, ...EDITS));
  const copy = job(size, ["dd", `if=${first}`, `of=${out}`, "bs=1M"]);
  const rewrite = await inTurns(rounds, { peer, peerAgain: peer, ours: deckRewrite, oursAgain: deckRewrite, copy });
  const prep = await inTurns(rounds, {
    peer: job(PACKETS / 4, ["tcpprep", "-i", first, "-o", out, "-a", "client"]),
    ours: job(PACKETS / 4, deck("prep", "-i", first, "-o", out, "-a", "client")),
  });
  const merge = await inTurns(rounds, {
    peer: job(size * 2 - 24, ["mergecap", "-F", "pcap", "-w", out, first, second]),
    ours: job(size * 2 - 24, deck("merge", "-F", "pcap", "-w", out, first, second)),
    copy: job(size * 2, ["sh", "-c", 'cat "$1" "$2" > "$3"', "sh", first, second, out]),
  });
  const startUp = await inTurns(START_UP_ROUNDS, {
    node: () => measure(context, [process.execPath, "-e", "0"]),
    ours: job(statSync(ten).size, deck("replay", "-w", out, ten)),
  });
  const [bare, ours] = [startUp.node, startUp.ours].map((samples) => medianSeconds(samples) * 1000);
  return [
    speedRow("`rewrite` with `--pnat` and `--portmap`, against tcprewrite", rewrite.peer, rewrite.ours, 5),
    speedRow("the same, each straight after a run of its own", rewrite.peerAgain, rewrite.oursAgain, 5),
    speedRow("for scale: `dd` copying that file, against tcprewrite", rewrite.peer, rewrite.copy),
    speedRow("`prep -a client`, against tcpprep", prep.peer, prep.ours, 3),
    speedRow("`merge -F pcap` of two such files, against mergecap", merge.peer, merge.ours, 2),
    speedRow("for scale: `cat` joining them, against mergecap", merge.peer, merge.copy),
    {
      work: "Start-up: ten packets to `-w`, against `node -e 0`",
      peer: `${bare.toFixed(0)} ms`,
      ours: `${ours.toFixed(0)} ms`,
      result: `+${(ours - bare).toFixed(0)} ms`,
      target: "+50 ms",
      met: ours - bare <= 50,
    },
  ];
}
