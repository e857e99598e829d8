import { PcapdeckError } from "../base/errors.js";
import type { Warn } from "../base/warnings.js";
import type { Batch } from "../packet/batch.js";
import { Transmitter } from "../replay/transmitter.js";
import type { SystemClock } from "../timing/clock.js";
import type { Injector } from "../wire/injector.js";
import type { Link } from "../wire/links.js";
import type { Listener } from "../wire/listener.js";
import { type InjectorOptions, openInjector } from "../wire/open-injector.js";
import { openListener } from "../wire/open-listener.js";

/** The two interfaces around the device under test, each with a way to send and a way to listen. */
export class Rig {
  private constructor(
    readonly listeners: readonly Listener[],
    private readonly transmitter: Transmitter,
    private readonly signal: AbortSignal,
  ) {}

  static async open(names: readonly string[], options: InjectorOptions, signal: AbortSignal, warn: Warn): Promise<Rig> {
    if (names[0] === names[1])
      throw new PcapdeckError(`-i and -I are both ${names[0]}. Name the interface on each side of the device`);
    const listeners: Listener[] = [];
    const injectors: Injector[] = [];
    try {
      for (const name of names) {
        listeners.push(await openListener(name, { libpcap: options.injector === "libpcap" }));
        injectors.push(await openInjector(name, options));
      }
      return new Rig(listeners, new Transmitter(injectors, { signal, warn }), signal);
    } catch (error) {
      for (const opened of [...listeners, ...injectors]) opened.close();
      throw error;
    }
  }

  get clock(): SystemClock {
    return this.transmitter.clock;
  }

  get links(): (Link & { linkType: number })[] {
    return this.listeners.map(({ link }) => link);
  }

  /** Sends each packet on its side, now. A packet that cannot go is an error: it would look blocked. */
  async send(batch: Batch): Promise<void> {
    await this.transmitter.send(batch);
    this.signal.throwIfAborted();
    this.transmitter.reportRefusals();
  }

  /** Lets signals in and checks the links, if that is overdue. */
  async breathe(): Promise<void> {
    await this.transmitter.breathe();
    this.signal.throwIfAborted();
  }

  async waitForPackets(milliseconds: number): Promise<void> {
    await Promise.race(this.listeners.map((listener) => listener.readable(milliseconds)));
  }

  /** Throws unless all that was sent has left, the links are still up, and all that arrived was heard. */
  async requireSound(): Promise<void> {
    await this.transmitter.drain();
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
    this.transmitter.close();
  }
}
