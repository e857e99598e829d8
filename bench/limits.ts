import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { Pair } from "../test/support/lab.js";
import { deck, ROOT, run } from "../test/support/processes.js";
import { smallFrames, writeCapture } from "./captures.js";
import { type Context, inTurns, mean, type Row } from "./measure.js";
import { EDITS, rateIn } from "./sending.js";

const PACKETS = 5_000_000;
/** The machine's speed changes from second to second, so there are many short runs. */
const RUNS_PER_ROUND = 3;

/** Each run's rates, of one command or two. */
type Runs = readonly number[][];

function shareRow(work: string, limit: Runs, ours: Runs, least?: number): Row {
  const rate = (runs: Runs) => mean(runs.map((rates) => mean(rates) * rates.length));
  const share = rate(ours) / rate(limit);
  const mpps = (runs: Runs) => `${(rate(runs) / 1e6).toFixed(2)} Mpps`;
  const row = { work, peer: mpps(limit), ours: mpps(ours), result: share.toFixed(2) };
  return least === undefined ? row : { ...row, target: least.toFixed(2), met: share >= least };
}

/** Sending, as a share of what a C loop that does nothing else gets from the kernel. */
export default async function limits(context: Context): Promise<Row[]> {
  const frames = smallFrames();
  const file = writeCapture(join(context.folder, "small.pcap"), frames, PACKETS);
  const ceiling = join(context.folder, "ceiling");
  execFileSync("cc", ["-O2", "-o", ceiling, `${ROOT}bench/ceiling.c`]);
  const lab = await Pair.start();
  /** The rates of commands that run at once. */
  const send =
    (packets: number, ...commands: string[][]) =>
    async () => {
      const before = lab.server.received("s0").packets;
      const results = await Promise.all(commands.map((words) => run(words, { host: lab.client, timeout: 60_000 })));
      const arrived = lab.server.received("s0").packets - before;
      if (arrived !== packets || results.some(({ status }) => status !== 0))
        throw new Error(`${commands[0].join(" ")}: ${arrived} of ${packets} packets arrived. ${results[0].stderr}`);
      return results.map(({ stdout }) => rateIn(stdout));
    };
  const loop = (socket: string) => [ceiling, "c0", socket, String(PACKETS), frames[0].toString("hex")];
  const replay = (...words: string[]) => deck("replay", "-i", "c0", "-t", ...words, file);
  try {
    const rates = await inTurns(context.rounds * RUNS_PER_ROUND, {
      loop: send(PACKETS, loop("packet")),
      plain: send(PACKETS, replay()),
      edit: send(PACKETS, deck("replay-edit", "-i", "c0", "-t", ...EDITS, file)),
      xdpLoop: send(PACKETS, loop("xdp")),
      xdp: send(PACKETS, replay("--xdp")),
      twoLoops: send(2 * PACKETS, loop("packet"), loop("packet")),
      workers: send(2 * PACKETS, replay("--workers=2", "--loop=2")),
    });
    return [
      shareRow("`replay -t`, 60 bytes, against the sendmmsg loop", rates.loop, rates.plain, 0.92),
      shareRow("`--xdp`, against the AF_XDP loop", rates.xdpLoop, rates.xdp, 0.88),
      shareRow("`--workers 2`, against two loops at once", rates.twoLoops, rates.workers, 0.85),
      shareRow(
        "the same, with both loops timed until the slower ends, as the workers are",
        rates.twoLoops.map((both) => [Math.min(...both) * 2]),
        rates.workers,
      ),
      shareRow("`replay-edit` with `--pnat` and `--portmap`, against `replay`", rates.plain, rates.edit, 0.9),
    ];
  } finally {
    lab.close();
  }
}
