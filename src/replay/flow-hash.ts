import { PcapdeckError } from "../base/errors.js";
import type { CaptureReader } from "../io/reader.js";
import type { Batch } from "../packet/batch.js";
import { FlowKey } from "../packet/flow-key.js";
import { DatagramMemory, FIRST_FRAGMENT_WINDOW } from "../packet/fragments.js";
import { isIcmp } from "../packet/icmp.js";
import { locateQuote } from "../packet/inner.js";
import { Layers } from "../packet/layers.js";
import { ordinaryProtocol } from "../packet/ordinary.js";
import { Fragment } from "../packet/outcome.js";

/**
 * Sets `flowHash`, the same for both directions of a connection, its fragments, and the ICMP errors about it.
 * Hosts that shard one capture must agree on it, so it must never change.
 */
export class FlowHasher {
  private readonly packet = new Layers();
  private readonly quoted = new Layers();
  private readonly key = new FlowKey();
  private readonly seen = new DatagramMemory<number>();
  private readonly ahead = new DatagramMemory<number>();
  private scout: CaptureReader | undefined;

  /** `reopen` gives a second reader of the same file; a pipe has none. */
  constructor(private readonly reopen: (() => Promise<CaptureReader>) | undefined) {}

  async stamp(batch: Batch): Promise<void> {
    const orphans = this.stampKnown(batch);
    if (orphans.length === 0) return;
    // Only the first fragment has the ports, and these came before theirs.
    await this.lookAhead(batch.number[batch.count - 1] + FIRST_FRAGMENT_WINDOW);
    for (const index of orphans) {
      const packet = this.packet.locate(batch, index);
      batch.flowHash[index] = this.seen.get(packet) ?? this.ahead.get(packet) ?? this.hashOf(packet);
    }
  }

  close(): void {
    this.scout?.close();
  }

  private stampKnown(batch: Batch): number[] {
    const { packet, seen } = this;
    const orphans: number[] = [];
    for (let index = 0; index < batch.count; index++) {
      const protocol = ordinaryProtocol(batch, index);
      if (protocol !== 0) {
        batch.flowHash[index] = this.key.ofOrdinary(batch.view, batch.offset[index], protocol, true).low >>> 16;
        continue;
      }
      packet.locate(batch, index);
      const hash = packet.fragment === Fragment.Later ? seen.get(packet) : this.hashOf(packet);
      if (hash === undefined) orphans.push(index);
      else if (packet.fragment === Fragment.First) seen.set(packet, hash);
      batch.flowHash[index] = hash ?? 0;
    }
    return orphans;
  }

  private hashOf(packet: Layers): number {
    if (packet.version === 0) return 0;
    return this.key.ofConnection(isIcmp(packet) && locateQuote(packet, this.quoted) ? this.quoted : packet).low >>> 16;
  }

  private async lookAhead(untilPacket: number): Promise<void> {
    this.scout ??= await this.reopen?.();
    const { scout, packet } = this;
    while (scout && scout.packets < untilPacket) {
      // Damage ahead is reported when the replay's own reader gets there.
      const batch = await scout
        .read()
        .catch((error) => (error instanceof PcapdeckError ? undefined : Promise.reject(error)));
      if (!batch) return;
      for (let index = 0; index < batch.count; index++) {
        if (packet.locate(batch, index).fragment !== Fragment.First) continue;
        const hash = this.hashOf(packet);
        this.ahead.set(packet, hash);
      }
    }
  }
}
