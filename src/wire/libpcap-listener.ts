import { PcapdeckError } from "../base/errors.js";
import { Batch } from "../packet/batch.js";
import type { CapHandle } from "./cap.js";
import { openCap } from "./libpcap-injector.js";
import type { Link } from "./links.js";
import { type Listener, type ListenerOptions, Wakeup } from "./listener.js";

const DEFAULT_BUFFER = 32 << 20;

/**
 * Listens through `cap`, where there is no Linux packet socket. It hears only while the event loop runs, always
 * in promiscuous mode and in both directions, and knows neither the kernel's times nor the kernel's drops.
 */
export class LibpcapListener implements Listener {
  readonly link: Link & { linkType: number };
  private readonly handle: CapHandle;
  private readonly packet = Buffer.alloc(1 << 16);
  private readonly wakeup = new Wakeup();
  private filling = new Batch();
  private lent = new Batch();
  private heard = 0;
  private dropped = 0;
  private closed = false;

  constructor(link: Link, { bufferSize = DEFAULT_BUFFER }: ListenerOptions = {}) {
    const { handle, linkType } = openCap(link, "", bufferSize, this.packet);
    if (linkType === undefined) {
      handle.close();
      throw new PcapdeckError(`cannot listen on ${link.name}: its link type is not known`);
    }
    this.handle = handle;
    this.link = { ...link, linkType };
    handle.on("packet", (length) => (this.filling.used + length > bufferSize ? this.dropped++ : this.add(length)));
  }

  read(): Batch {
    [this.lent, this.filling] = [this.filling, this.lent];
    this.filling.clear();
    return this.lent;
  }

  readable(milliseconds: number): Promise<void> {
    return this.closed || this.filling.count > 0 ? Promise.resolve() : this.wakeup.wait(milliseconds);
  }

  drops(): number {
    return this.dropped;
  }

  close(): void {
    if (!this.closed) this.handle.close();
    this.closed = true;
    this.wakeup.wake();
  }

  private add(length: number): void {
    const batch = this.filling;
    const index = batch.add(length);
    const now = performance.timeOrigin + performance.now();
    this.packet.copy(batch.data, batch.offset[index], 0, length);
    batch.seconds[index] = Math.floor(now / 1000);
    batch.nanos[index] = Math.floor((now % 1000) * 1000) * 1000;
    batch.linkType[index] = this.link.linkType;
    batch.number[index] = ++this.heard;
    batch.side[index] = 0;
    this.wakeup.wake();
  }
}
