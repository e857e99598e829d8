import { Recent } from "../base/recent.js";
import { type Batch, NO_TIME } from "../packet/batch.js";
import { FlowKey } from "../packet/flow-key.js";
import { Ipv4 } from "../packet/ipv4.js";
import { Ipv6 } from "../packet/ipv6.js";
import { Layers } from "../packet/layers.js";
import { NONE } from "../packet/outcome.js";

/** Of IPv4's word with the TTL and the checksum, and of IPv6's with the hop limit. */
const [PROTOCOL_ONLY, NO_HOP_LIMIT] = [0x00ff0000, ~0xff];
const REMEMBERED = 1 << 18;

/**
 * Knows a packet whose bytes were seen less than `window` seconds from its own time. It keeps a hash of 52 bits, and
 * not the bytes: with n packets within a window of it, a packet is taken for another with odds of n / 2⁵².
 */
export class Duplicates {
  count = 0;
  private readonly key = new FlowKey();
  /** Keyed by content and by slice of time, one window long; the value is the time in nanoseconds. */
  private readonly seen = new Recent<number>(REMEMBERED);
  private readonly window: number;
  private epoch = NO_TIME;

  private readonly packet = new Layers();

  /** With `routed`, packets are compared from their network layer on, and without what a router changes in it. */
  constructor(
    windowSeconds: number,
    private readonly routed = false,
  ) {
    this.window = Math.max(1, windowSeconds * 1e9);
  }

  isDuplicate(batch: Batch, index: number): boolean {
    const seconds = batch.seconds[index];
    if (this.epoch === NO_TIME) this.epoch = seconds;
    const time = seconds === NO_TIME ? 0 : (seconds - this.epoch) * 1e9 + batch.nanos[index];
    // Halved, so that adding the slice stays exact.
    const content = Math.floor(this.hashOf(batch, index) / 2);
    const slice = Math.floor(time / this.window);
    for (let near = -1; near <= 1; near++) {
      const earlier = this.seen.get(content + slice + near);
      if (earlier === undefined || Math.abs(time - earlier) >= this.window) continue;
      this.count++;
      return true;
    }
    this.seen.set(content + slice, time);
    return false;
  }

  private hashOf(batch: Batch, index: number): number {
    const { key } = this;
    const { view } = batch;
    const packet = this.routed ? this.packet.locate(batch, index) : undefined;
    if (!packet || packet.network === NONE)
      return key.ofBytes(view, batch.offset[index], batch.offset[index] + batch.length[index]).value;
    const { network, version } = packet;
    if (version === 0) {
      // A tag takes the place of padding.
      let end = packet.end - batch.frameCheck[index];
      while (end > network && view.getUint8(end - 1) === 0) end--;
      return key.ofBytes(view, network, Math.max(network, end)).value;
    }
    const at = network + (version === 4 ? Ipv4.ttl : Ipv6.length);
    const word = view.getInt32(at);
    view.setInt32(at, word & (version === 4 ? PROTOCOL_ONLY : NO_HOP_LIMIT));
    key.ofBytes(view, network, packet.payloadEnd);
    view.setInt32(at, word);
    return key.value;
  }
}
