import { PcapdeckError } from "../base/errors.js";
import { Recent } from "../base/recent.js";
import type { CaptureReader } from "../io/reader.js";
import type { Batch } from "../packet/batch.js";
import { FlowKey, RECENT_DATAGRAMS } from "../packet/flow-key.js";
import { locateQuote } from "../packet/inner.js";
import { Layers } from "../packet/layers.js";
import { Fragment } from "../packet/outcome.js";
import { Protocol } from "../packet/protocols.js";

/** How many packets after a fragment its datagram's first fragment is looked for. */
const LOOKAHEAD = 4096;

/**
 * Sets `flowHash`, the same for both directions of a connection, its fragments, and the ICMP errors about it.
 * Hosts that shard one capture must agree on it, so it must never change.
 */
export class FlowHasher {
  private readonly packet = new Layers();
  private readonly quoted = new Layers();
  private readonly key = new FlowKey();
  private readonly seen = new Recent<number>(RECENT_DATAGRAMS);
  private readonly ahead = new Recent<number>(RECENT_DATAGRAMS);
  private scout: CaptureReader | undefined;

  /** `reopen` gives a second reader of the same file; a pipe has none. */
  constructor(private readonly reopen: (() => Promise<CaptureReader>) | undefined) {}

  async stamp(batch: Batch): Promise<void> {
    const orphans = this.stampKnown(batch);
    if (orphans.length === 0) return;
    // Only the first fragment has the ports, and these came before theirs.
    await this.lookAhead(batch.number[batch.count - 1] + LOOKAHEAD);
    for (const index of orphans) {
      const datagram = this.key.ofDatagram(this.packet.locate(batch, index)).value;
      batch.flowHash[index] = this.seen.get(datagram) ?? this.ahead.get(datagram) ?? this.hashOf(this.packet);
    }
  }

  close(): void {
    this.scout?.close();
  }

  private stampKnown(batch: Batch): number[] {
    const { packet, key, seen } = this;
    const orphans: number[] = [];
    for (let index = 0; index < batch.count; index++) {
      packet.locate(batch, index);
      const hash = packet.fragment === Fragment.Later ? seen.get(key.ofDatagram(packet).value) : this.hashOf(packet);
      if (hash === undefined) orphans.push(index);
      else if (packet.fragment === Fragment.First) seen.set(key.ofDatagram(packet).value, hash);
      batch.flowHash[index] = hash ?? 0;
    }
    return orphans;
  }

  private hashOf(packet: Layers): number {
    if (packet.version === 0) return 0;
    const mayQuote = packet.protocol === Protocol.Icmp || packet.protocol === Protocol.Icmpv6;
    return this.key.ofConnection(mayQuote && locateQuote(packet, this.quoted) ? this.quoted : packet).low >>> 16;
  }

  private async lookAhead(untilPacket: number): Promise<void> {
    this.scout ??= await this.reopen?.();
    const { scout, packet, key } = this;
    while (scout && scout.packets < untilPacket) {
      // Damage ahead is reported when the replay's own reader gets there.
      const batch = await scout
        .read()
        .catch((error) => (error instanceof PcapdeckError ? undefined : Promise.reject(error)));
      if (!batch) return;
      for (let index = 0; index < batch.count; index++) {
        if (packet.locate(batch, index).fragment !== Fragment.First) continue;
        const hash = this.hashOf(packet);
        this.ahead.set(key.ofDatagram(packet).value, hash);
      }
    }
  }
}
