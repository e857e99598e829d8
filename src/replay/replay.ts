// This folder is the replay engine. inputs.ts reads and splits, planner.ts gives each packet its time, outputs.ts opens
// the devices, and engine.ts joins them to the send loop in traffic/. The worker pool runs several engines.

import { PcapdeckError } from "../base/errors.js";
import { warnOnce } from "../base/warnings.js";
import { STDIN, statInput } from "../io/byte-source.js";
import { reportRefusals } from "../traffic/device.js";
import { ReplayFailure, type ReplaySummary, type RunTotals, summarise } from "../traffic/summary.js";
import { vacate } from "../wire/scheduling.js";
import { Engine } from "./engine.js";
import type { ReplayHooks, ReplaySettings } from "./options.js";
import type { WorkerPool } from "./worker-pool.js";

/** Time for every worker to learn of the start before it comes. */
const START_NOTICE_MS = 15;
const RATE_TOLERANCE = 0.001;
const HICCUP = { nanos: 5e6, packets: 100 };

/** A replay that is ready to run: its inputs are checked and its interfaces open. */
export class Replay {
  private constructor(
    private readonly options: ReplaySettings,
    private readonly hooks: ReplayHooks,
    private readonly engine: Engine,
    private readonly pool: WorkerPool | undefined,
    private readonly failed: AbortController,
  ) {}

  /** Nothing has been sent if this throws. */
  static async open(given: ReplaySettings, hooks: ReplayHooks = {}): Promise<Replay> {
    // Workers must lose the same packets, so a seed is drawn once for all.
    const options = { ...given, lossSeed: given.lossSeed ?? Math.floor(Math.random() * 2 ** 32) };
    const { workers: count = 1 } = options;
    const warn = warnOnce(hooks.warn ?? (() => {}));
    const failed = new AbortController();
    const signal = hooks.signal ? AbortSignal.any([hooks.signal, failed.signal]) : failed.signal;
    if (count > 1) requireDivisible(options, hooks);
    if (options.cpus) vacate(options.cpus);
    const pool =
      count > 1
        ? new (await import("./worker-pool.js")).WorkerPool(options, count, warn, () => failed.abort())
        : undefined;
    if (pool) signal.addEventListener("abort", () => pool.dismiss());
    let engine: Engine | undefined;
    try {
      engine = await Engine.open(options, { ...hooks, warn, signal }, { index: 0, count });
      await pool?.ready();
      const late = options.startAt === undefined ? 0 : Date.now() - options.startAt;
      if (late > 0)
        throw new PcapdeckError(
          `the start time had passed ${(late / 1000).toFixed(3)} s before all was ready. Choose a later one`,
        );
      engine.announce();
      return new Replay(options, { ...hooks, warn }, engine, pool, failed);
    } catch (error) {
      engine?.close();
      pool?.dismiss();
      throw error;
    }
  }

  /** While it is paused the schedule stands still. */
  setPaused(paused: boolean): void {
    this.engine.paused = paused;
    this.pool?.order({ kind: "pause", paused });
  }

  /** The figures so far, and the part that is done, from 0 to 1 (NaN if the end is not known). */
  progress(): { summary: ReplaySummary; fraction: number } {
    const totals = this.totals();
    return { summary: summarise(totals), fraction: totals.fraction };
  }

  /** Throws ReplayFailure, which has the summary, if the run could not go on. */
  async run(): Promise<ReplaySummary> {
    const { engine, pool, options, hooks } = this;
    const paced = options.pace?.kind !== "top";
    const startAt = options.startAt ?? (pool && paced ? Date.now() + START_NOTICE_MS : undefined);
    pool?.order({ kind: "start", at: startAt });
    const own = await engine.run(startAt).catch((error) => {
      this.failed.abort();
      throw error;
    });
    if (own.error !== null) this.failed.abort();
    const endings = [own, ...((await pool?.endings()) ?? [])];
    const totals = this.totals();
    const warn = hooks.warn ?? (() => {});
    for (const device of totals.devices) reportRefusals(device, warn);
    if (totals.flows?.estimated) warn("there were more flows than the table holds, so their count is an estimate");
    const summary = summarise(totals, {
      ...engine.finishEdits(),
      interrupted: hooks.signal?.aborted ?? false,
      damaged: endings.some(({ damaged }) => damaged),
      error: endings.find(({ error }) => error !== null)?.error ?? null,
    });
    if (summary.error !== null) throw new ReplayFailure(summary);
    if (sentNothing(summary, options)) warn(NOTHING_SENT);
    const shortfall = describeShortfall(totals, summary, options);
    if (shortfall) warn(shortfall);
    return summary;
  }

  private totals(): RunTotals {
    return this.pool?.addTo(this.engine.totals()) ?? this.engine.totals();
  }
}

const NOTHING_SENT = "no packet was sent: the input has none, or the filter or the selection leaves none";

/** One shard of a small capture may well be empty. */
export function sentNothing({ packets, failed, lost, interrupted }: ReplaySummary, { shard }: ReplaySettings): boolean {
  return packets + failed + lost === 0 && !interrupted && !shard;
}

export async function replay(options: ReplaySettings, hooks: ReplayHooks = {}): Promise<ReplaySummary> {
  return (await Replay.open(options, hooks)).run();
}

/** A fixed rate is missed if the run ends behind its schedule by more than a hiccup. */
function describeShortfall({ behind = 0, nanos }: RunTotals, summary: ReplaySummary, options: ReplaySettings): string {
  const { pace } = options;
  if ((pace?.kind !== "pps" && pace?.kind !== "mbps") || options.toFiles) return "";
  const backlog = (behind / 1e9) * summary.pps;
  if (behind <= Math.max(nanos * RATE_TOLERANCE, HICCUP.nanos) || backlog < HICCUP.packets) return "";
  const reached = pace.kind === "pps" ? `${Math.round(summary.pps)} pps` : `${summary.mbps.toFixed(2)} Mbps`;
  return `--${pace.kind}=${pace.rate} was not reached: the run ended ${Math.round(behind / 1e6)} ms behind, at ${reached}`;
}

function requireDivisible(options: ReplaySettings, hooks: ReplayHooks): void {
  const refuse = (what: string): PcapdeckError => new PcapdeckError(`--workers cannot be used with ${what}`);
  if (options.toFiles) throw refuse("-w; --shard writes one part to a file");
  if (options.injector === "libpcap")
    throw refuse("libpcap, which runs in one thread only; start a process for each --shard");
  if (hooks.observer || hooks.gate) throw refuse("-v or -o, which follow one packet at a time");
  if (options.inputs.some((path) => path === STDIN || statInput(path).isFIFO()))
    throw refuse("a pipe, as each worker reads the captures itself");
}
