import { setTime } from "../io/capture.js";
import { Batch } from "../packet/batch.js";
import { Layers } from "../packet/layers.js";
import { NONE } from "../packet/outcome.js";
import { EarlyFragments } from "./early-fragments.js";
import type { Flow } from "./flow.js";
import type { Matcher } from "./matcher.js";
import type { Path } from "./path.js";
import type { Rig } from "./rig.js";
import { type Script, Trait } from "./script.js";
import { Translator } from "./translation.js";

/** Packets in one call share a send time, so this also bounds the error of their latencies. */
const MOST_AT_ONCE = 32;
/** The most packets of one flow that may be on their way. */
const WINDOW = 512;
/** An answer is polled for this long before the process sleeps, and a deadline this near is spun for. */
const EAGER = 200e3;
const SPIN = 1.5e6;
const LONGEST_NAP_MS = 20;
/** After the last flow has ended, duplicates and late packets are still heard for this long. */
const LINGER = 30e6;
const TURN = Trait.Secondary | Trait.FromServer;

export interface ConductorSettings {
  script: Script;
  matcher: Matcher;
  rig: Rig;
  path: Path;
  /** Nanoseconds. */
  timeout: number;
  /** Sees each packet that was recognised. */
  recognised?: { add(batch: Batch, index: number, side: number): void; settle(): Promise<void> };
}

/** Plays the script: each packet when it is due and its flow has heard all that came before. */
export class Conductor {
  sent = 0;
  /** Nanoseconds from the start to the last packet sent or recognised. */
  elapsed = 0;
  /** Packets before this one are due. */
  released = 0;
  private unfinished: number;
  private readonly ready: Flow[] = [];
  private readyHead = 0;
  /** Packets in the order that they were sent; those before `expired` have had their time. */
  private readonly order: Int32Array;
  private expired = 0;
  /** Flows that were stopped, and when the last word about them will have come, so that their successors may start. */
  private readonly resting: { flow: Flow; successor: Flow; until: number }[] = [];
  private readonly out = new Batch();
  private readonly packet = new Layers();
  private readonly early = [new EarlyFragments(), new EarlyFragments()];
  private heard = 0;
  private readonly translator = new Translator();
  private origin = 0;
  private wallSeconds = 0;
  private wallNanos = 0;

  constructor(private readonly settings: ConductorSettings) {
    this.unfinished = settings.script.flows.length;
    this.order = new Int32Array(settings.script.count);
  }

  async run(): Promise<void> {
    const { rig, script, recognised } = this.settings;
    const wall = rig.clock.wallTime(true);
    this.origin = rig.clock.now();
    [this.wallSeconds, this.wallNanos] = [Math.floor(wall / 1000), (wall % 1000) * 1e6];
    for (let now = 0; this.unfinished > 0 || now < this.elapsed + LINGER; now = this.now()) {
      const heard = this.listen(0) + this.listen(1);
      // With packets still unread, one that looks overdue may have arrived in time.
      if (heard === 0) this.expire(now);
      const first = this.sent;
      this.gather(now);
      if (this.out.count > 0) {
        this.elapsed = this.now();
        for (let position = first; position < this.sent; position++) script.time[this.order[position]] = this.elapsed;
        await rig.send(this.out);
        this.out.clear();
      } else await this.rest(now, heard > 0);
      if (recognised) await recognised.settle();
    }
  }

  /** Stamps a packet with the wall-clock time of a moment in the run. */
  stamp(batch: Batch, index: number, time: number): void {
    setTime(batch, index, this.wallSeconds, this.wallNanos + Math.round(time));
  }

  private now(): number {
    return this.settings.rig.clock.now() - this.origin;
  }

  private listen(side: number): number {
    const { rig, path } = this.settings;
    const batch = rig.listeners[side].read();
    const early = this.early[side];
    for (let index = 0; index < batch.count; index++) {
      const packet = this.packet.locate(batch, index);
      early.overdue(++this.heard);
      if (path.hear?.(packet, side, this.out) || early.hold(batch, index, packet, this.heard)) continue;
      const before = early.releasedBy(packet);
      this.hear(batch, index, side);
      for (let held = 0; before && held < before.count; held++) {
        this.packet.locate(before, held);
        this.hear(before, held, side);
      }
    }
    return batch.count;
  }

  /** For the packet that has just been located. */
  private hear(batch: Batch, index: number, side: number): void {
    const { matcher, recognised } = this.settings;
    const time = (batch.seconds[index] - this.wallSeconds) * 1e9 + batch.nanos[index] - this.wallNanos;
    const flow = matcher.hear(this.packet, side, time);
    if (!flow) return;
    recognised?.add(batch, index, side);
    if (flow.rejection !== undefined || (flow.next === NONE && flow.inFlight === 0)) this.finish(flow);
    else this.enqueue(flow);
  }

  private expire(now: number): void {
    const { script, timeout } = this.settings;
    for (; this.resting.length > 0 && this.resting[0].until <= now; this.resting.shift())
      this.handOver(this.resting[0].flow, this.resting[0].successor);
    for (; this.expired < this.sent; this.expired++) {
      const at = this.order[this.expired];
      if (script.traits[at] & Trait.Arrived) continue;
      if (script.time[at] + timeout > now) return;
      this.finish(script.flows[script.flow[at]]);
    }
  }

  private finish(flow: Flow): void {
    if (flow.finished) return;
    flow.finished = true;
    this.unfinished--;
    this.elapsed = this.now();
    const { successor } = flow;
    if (!successor) return;
    if (flow.next === NONE && flow.inFlight === 0 && flow.rejection === undefined) this.handOver(flow, successor);
    else this.resting.push({ flow, successor, until: this.elapsed + LINGER });
  }

  private handOver(flow: Flow, successor: Flow): void {
    this.settings.matcher.replace(flow, successor);
    successor.waiting = false;
    this.enqueue(successor);
  }

  private enqueue(flow: Flow): void {
    if (flow.queued || !this.mayGo(flow)) return;
    flow.queued = true;
    this.ready.push(flow);
  }

  private mayGo({ next, lastSent, finished, waiting, inFlight, awaited }: Flow): boolean {
    if (finished || waiting || next === NONE || next >= this.released || inFlight >= WINDOW) return false;
    const { traits } = this.settings.script;
    return awaited === 0 || ((traits[next] ^ traits[lastSent]) & TURN) === 0;
  }

  /** Fills `out`: first from flows that were waiting, then with packets that have come due. */
  private gather(now: number): void {
    const { script } = this.settings;
    const { out, ready } = this;
    while (out.count < MOST_AT_ONCE) {
      if (this.readyHead < ready.length) {
        const flow = ready[this.readyHead++];
        flow.queued = false;
        if (this.mayGo(flow)) this.take(flow);
        this.enqueue(flow);
      } else if (this.released < script.count && script.due[this.released] <= now) {
        const flow = script.flows[script.flow[this.released++]];
        if (this.mayGo(flow)) this.take(flow);
      } else break;
    }
    if (this.readyHead * 2 >= ready.length && this.readyHead > 0) {
      ready.splice(0, this.readyHead);
      this.readyHead = 0;
    }
  }

  private take(flow: Flow): void {
    const { script, matcher, path } = this.settings;
    const at = flow.next;
    const index = script.copyTo(this.out, at);
    const side = script.sideOf(at);
    if (side === flow.translatedSide) this.translator.translate(this.out, index, flow);
    const renumbering = flow.renumberings?.[1 - side];
    if (renumbering) this.translator.acknowledge(this.out, index, renumbering);
    path.address(this.out, index);
    matcher.sent(at, flow);
    flow.next = script.next[at];
    this.order[this.sent++] = at;
  }

  private async rest(now: number, busy: boolean): Promise<void> {
    const { script, rig } = this.settings;
    const untilDue = this.released < script.count ? script.due[this.released] - now : Number.POSITIVE_INFINITY;
    if (!busy && untilDue > SPIN && now - this.elapsed > EAGER)
      await rig.waitForPackets(Math.min(LONGEST_NAP_MS, Math.max(1, (untilDue - SPIN) / 1e6)));
    await rig.breathe();
  }
}
