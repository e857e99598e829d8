import type { RecordableHistogram } from "node:perf_hooks";
import { OutputClosed, PcapdeckError } from "../base/errors.js";
import { loadPackage } from "../base/load.js";
import { type Warn, warnOnce } from "../base/warnings.js";
import { DamagedCapture } from "../io/capture.js";
import { Batch } from "../packet/batch.js";
import { Pipeline } from "../rewrite/pipeline.js";
import { SystemClock } from "../timing/clock.js";
import { Dispatcher } from "./dispatcher.js";
import { FlowTable } from "./flow-table.js";
import type { ReplayHooks, ReplayOptions, Share } from "./options.js";
import { Outlets } from "./outlets.js";
import { Planner } from "./planner.js";
import { type Load, Playlist } from "./playlist.js";
import { Preload } from "./preload.js";
import { whyUnreceivable } from "./receivable.js";
import { rehearse } from "./rehearsal.js";
import { Sender, type SenderSettings } from "./sender.js";
import type { Ending, Totals } from "./summary.js";

const DEFAULT_GIVE_UP = 5;
/** Looped captures up to this size are kept in memory even without -K: opening them again would cost more. */
const SMALL_INPUT = 4 << 20;
const LOOPS_PER_BREATH = 64;

/** One thread's replay: source, edits, plan, send. */
export class Engine {
  private readonly warn: Warn;
  private readonly planner: Planner;
  private readonly pipeline: Pipeline;
  private readonly settings: SenderSettings;
  private readonly sender: Sender;
  private readonly flows: FlowTable | undefined;
  private readonly lateness: RecordableHistogram | undefined;
  private readonly loops: number;
  private preload: Preload | undefined;
  private readonly work = new Batch();
  private readonly dispatcher: Dispatcher;

  private constructor(
    private readonly options: ReplayOptions,
    private readonly hooks: ReplayHooks,
    private readonly signal: AbortSignal,
    /** Ends the reading, but not the run. */
    private readonly expiry: AbortController,
    private readonly playlist: Playlist,
    private readonly outlets: Outlets,
    worker: Share,
  ) {
    this.warn = hooks.warn ?? (() => {});
    const note = warnOnce(hooks.note ?? (() => {}));
    this.loops = options.loops === 0 ? Number.POSITIVE_INFINITY : (options.loops ?? 1);
    this.planner = new Planner(options, worker);
    this.pipeline = new Pipeline(options.edits ?? {}, this.warn, outlets.destinations(playlist.linkTypes), note);
    const paced = this.planner.pace.kind !== "top";
    this.flows = options.noFlowStats ? undefined : new FlowTable(options.flowExpiry);
    this.lateness =
      options.measureLateness && paced
        ? loadPackage<typeof import("node:perf_hooks")>("node:perf_hooks").createHistogram()
        : undefined;
    let announced = false;
    this.settings = {
      ports: outlets.bySide,
      clock: hooks.clock ?? new SystemClock(options.spinOnly),
      signal,
      paced,
      duration: (options.duration ?? Number.POSITIVE_INFINITY) * 1e9,
      giveUp: (options.giveUp ?? DEFAULT_GIVE_UP) * 1e9,
      observer: hooks.observer,
      lateness: this.lateness,
      announce: (seconds, packetNumber) => {
        if (announced || this.planner.pace.kind !== "recorded") return;
        announced = true;
        this.warn(`waiting ${Math.round(seconds)} s for packet ${packetNumber}. --maxsleep=MS shortens long gaps`);
      },
    };
    this.sender = new Sender(this.settings);
    const { gate } = hooks;
    this.dispatcher = new Dispatcher(
      this.sender,
      gate && ((number, side) => gate(number, outlets.bySide[side].counts.name)),
    );
  }

  /** Checks and opens everything. Nothing has been sent if this throws. */
  static async open(
    options: ReplayOptions,
    given: ReplayHooks,
    worker: Share = { index: 0, count: 1 },
  ): Promise<Engine> {
    const hooks = { ...given, warn: warnOnce(given.warn ?? (() => {})) };
    const signal = hooks.signal ?? new AbortController().signal;
    const divided = worker.count * (options.shard?.count ?? 1) > 1;
    const expiry = new AbortController();
    const reading = AbortSignal.any([signal, expiry.signal]);
    const playlist = await Playlist.open({ readSize: readSizeFor(options), ...options }, divided, hooks.warn, reading);
    const outlets = new Outlets(options);
    try {
      if (hooks.injectors) outlets.adopt(hooks.injectors);
      else if (!options.toFiles) await outlets.openInterfaces();
      await playlist.prime();
      if (outlets.ports.length === 0) await outlets.openFiles(playlist.linkTypes);
      const engine = new Engine(options, hooks, signal, expiry, playlist, outlets, worker);
      if (options.preload) await engine.loadAll(worker.count);
      if (engine.settings.paced) await rehearse(engine.settings, playlist.sample, engine.flows !== undefined);
      return engine;
    } catch (error) {
      outlets.close();
      playlist.close();
      throw error;
    }
  }

  set paused(paused: boolean) {
    this.sender.paused = paused;
  }

  totals(): Totals {
    const { sender, planner, options, dispatcher } = this;
    const throughInput = Number.isFinite(this.loops) ? dispatcher.progress / this.loops : Number.NaN;
    const sent = planner.planned - dispatcher.unsent;
    const fractions = [
      throughInput,
      sent / (options.limit ?? Number.NaN),
      sender.now / 1e9 / (options.duration ?? Number.NaN),
    ];
    const known = fractions.filter((fraction) => !Number.isNaN(fraction));
    return {
      nanos: sender.elapsed,
      ports: this.outlets.ports.map(({ counts }) => counts),
      flows: this.flows?.counts,
      lateness: this.lateness,
      lost: planner.lost,
      fraction: known.length === 0 ? Number.NaN : Math.min(1, Math.max(0, ...known)),
    };
  }

  /** A failure that the user can cure ends the run, and is returned in `error`. */
  async run(startAt?: number): Promise<Ending> {
    const ending: Ending = { rules: [], interrupted: false, damaged: false, error: null };
    const watch = this.watchDuration();
    try {
      if (startAt !== undefined) this.sender.start(startAt);
      await this.playLoops().catch((error) => (this.isStop(error) ? undefined : Promise.reject(error)));
      await this.dispatcher.flush();
      await this.sender.drain();
      await this.outlets.commit(this.signal.aborted, this.warn);
    } catch (error) {
      if (!(error instanceof PcapdeckError) || error instanceof OutputClosed) throw error;
      ending.error = error.message;
      ending.damaged = error instanceof DamagedCapture;
    } finally {
      clearInterval(watch);
      this.close();
    }
    return { ...ending, interrupted: this.signal.aborted, damaged: ending.damaged || this.playlist.cutShort };
  }

  /** Gives the edits' closing warnings, and each rule's count. */
  finishEdits(): Pick<Ending, "rules" | "unreached"> {
    const { unreached } = this.pipeline;
    this.playlist.finish();
    return { rules: this.pipeline.finish(), ...(unreached && { unreached }) };
  }

  close(): void {
    this.outlets.close();
    this.playlist.close();
  }

  /** Says how the packets will leave, and whether anything can receive them. */
  announce(): void {
    if (this.options.toFiles || this.hooks.injectors) return;
    for (const { injector, counts } of this.outlets.ports) {
      if (counts.xdpMode) this.hooks.note?.(`${counts.name}: sending through AF_XDP in ${counts.xdpMode} mode`);
      const trouble = whyUnreceivable(injector, this.playlist.sample, this.options);
      if (trouble) this.warn(trouble);
    }
  }

  /** The send loop sees to --duration, but not while a pipe keeps it waiting. */
  private watchDuration(): NodeJS.Timeout | undefined {
    const { duration } = this.options;
    if (duration === undefined || !this.playlist.hasPipes) return undefined;
    return setInterval(() => this.sender.now >= duration * 1e9 && this.expiry.abort(), 50);
  }

  private isStop(error: unknown): boolean {
    return error === this.signal.reason || error === this.expiry.signal.reason;
  }

  private async loadAll(sharers: number): Promise<void> {
    const preload = new Preload("Leave out -K: streaming is as fast", sharers);
    preload.requireRoom(this.playlist.size);
    for await (const load of this.playlist.pass()) preload.keep(load);
    this.preload = preload;
  }

  private async playLoops(): Promise<void> {
    const { planner, options, signal } = this;
    const { uniqueIp, uniqueIpLoops = 1, uniquePorts } = options.edits ?? {};
    for (let loop = 0; loop < this.loops && !signal.aborted; loop++) {
      const before = planner.considered;
      // Flows are counted in the loops that bring new ones.
      const flows = loop === 0 || uniquePorts || (uniqueIp && loop % uniqueIpLoops === 0) ? this.flows : undefined;
      if ((flows !== this.sender.flows || this.hooks.onLoop) && !(await this.dispatcher.flush())) return;
      this.sender.flows = flows;
      this.hooks.onLoop?.(loop);
      if (loop > 0) this.beginLoop();
      if (this.preload) {
        for (const load of this.preload.loads) {
          const batch = this.work.copyFrom(load.batch, !this.pipeline.writesInput);
          if (!(await this.play(load, batch, loop))) return;
        }
      } else if (!(await this.stream(loop))) return;
      if (loop % LOOPS_PER_BREATH === 0) await this.sender.breathe();
      if (planner.considered === before) return;
    }
  }

  /** At top speed the schedule has no times of its own, so a delay counts from now. */
  private beginLoop(): void {
    const { schedule, pace } = this.planner;
    const { loopDelay = 0 } = this.options;
    if (pace.kind === "top" && loopDelay > 0) schedule.notBefore(this.sender.now);
    schedule.beginLoop(loopDelay);
  }

  private async stream(loop: number): Promise<boolean> {
    const { playlist, planner, sender } = this;
    const keeps = this.loops > 1 && (playlist.hasPipes || playlist.size <= SMALL_INPUT) && loop === 0;
    const preload = keeps ? new Preload("Save the stream to a file, and loop over that") : undefined;
    for await (const load of playlist.pass()) {
      preload?.keep(load);
      // A producer that stalls must not be made up for with a burst above the rate.
      const fixedRate = planner.pace.kind === "pps" || planner.pace.kind === "mbps";
      if (playlist.hasPipes && fixedRate) planner.schedule.notBefore(sender.now - 10e6);
      if (!(await this.play(load, load.batch, loop))) return false;
      if (load.batch.count === 0) await sender.breathe();
    }
    this.preload = preload;
    return true;
  }

  /** False if the run is over. */
  private async play(load: Load, original: Batch, loop: number): Promise<boolean> {
    const { planner, options } = this;
    if (load.startsFile) planner.schedule.beginFile();
    const batch = this.pipeline.run(original, loop);
    planner.plan(batch);
    const mayHold = this.preload !== undefined && !options.loopDelay;
    if (!(await this.dispatcher.dispatch(batch, planner.due, loop + load.fraction, mayHold))) return false;
    return !planner.finished && (options.duration === undefined || this.sender.now < options.duration * 1e9);
  }
}

/** Nothing is sent during a read, so a schedule with gaps between its packets gets reads that fit into one. */
function readSizeFor({ pace, preload }: ReplayOptions): number | undefined {
  const dense =
    pace?.kind === "top" || (pace?.kind === "pps" && pace.rate > 200e3) || (pace?.kind === "mbps" && pace.rate > 200);
  return dense || preload ? undefined : 16 << 10;
}
