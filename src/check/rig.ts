import { PcapdeckError } from "../base/errors.js";
import { refuse, type Warn } from "../base/warnings.js";
import type { Batch } from "../packet/batch.js";
import { Port, reportRefusals } from "../replay/port.js";
import { Sender } from "../replay/sender.js";
import { SystemClock } from "../timing/clock.js";
import type { Link } from "../wire/links.js";
import type { Listener } from "../wire/listener.js";
import { type InjectorOptions, openInjector } from "../wire/open-injector.js";
import { openListener } from "../wire/open-listener.js";

const GIVE_UP = 5e9;

/** The two interfaces around the device under test, each with a way to send and a way to listen. */
export class Rig {
  readonly clock = new SystemClock();
  readonly listeners: Listener[] = [];
  private readonly ports: Port[] = [];
  private readonly sender: Sender;
  private atOnce = new Float64Array(0);

  private constructor(
    private readonly signal: AbortSignal,
    warn: Warn,
  ) {
    const { ports, clock } = this;
    this.sender = new Sender({
      ports,
      clock,
      signal,
      warn,
      paced: false,
      duration: Number.POSITIVE_INFINITY,
      giveUp: GIVE_UP,
      announce: () => {},
    });
  }

  static async open(names: readonly string[], options: InjectorOptions, signal: AbortSignal, warn: Warn): Promise<Rig> {
    if (names[0] === names[1])
      throw new PcapdeckError(`-i and -I are both ${names[0]}. Name the interface on each side of the device`);
    const rig = new Rig(signal, warn);
    try {
      for (const name of names) {
        rig.listeners.push(await openListener(name, { libpcap: options.injector === "libpcap" }));
        rig.ports.push(new Port(await openInjector(name, options)));
      }
      return rig;
    } catch (error) {
      rig.close();
      throw error;
    }
  }

  get links(): (Link & { linkType: number })[] {
    return this.listeners.map(({ link }) => link);
  }

  /** Sends each packet on its side, now. A packet that cannot go is an error: it would look blocked. */
  async send(batch: Batch): Promise<void> {
    if (this.atOnce.length < batch.count) this.atOnce = new Float64Array(batch.capacity);
    await this.sender.send(batch, this.atOnce);
    this.signal.throwIfAborted();
    for (const { counts } of this.ports) if (counts.failed > 0) reportRefusals(counts, refuse);
  }

  /** Lets signals in and checks the links, if that is overdue. */
  async breathe(): Promise<void> {
    await this.sender.breathe();
    this.signal.throwIfAborted();
  }

  async waitForPackets(milliseconds: number): Promise<void> {
    await Promise.race(this.listeners.map((listener) => listener.readable(milliseconds)));
  }

  /** Throws unless all that was sent has left, the links are still up, and all that arrived was heard. */
  async requireSound(): Promise<void> {
    await this.sender.drain();
    for (const listener of this.listeners) {
      const drops = listener.drops();
      if (drops > 0)
        throw new PcapdeckError(
          `our listener on ${listener.link.name} could not keep up, and lost ${drops}. Lower the rate, or the other traffic there`,
        );
    }
  }

  close(): void {
    for (const listener of this.listeners) listener.close();
    for (const { injector } of this.ports) injector.close();
  }
}
