import type { Warn } from "../base/warnings.js";
import type { Batch } from "../packet/batch.js";
import { DatagramMemory } from "../packet/fragments.js";
import { Layers } from "../packet/layers.js";
import { Fragment } from "../packet/outcome.js";
import type { Filter } from "../wire/filter.js";

export interface FragmentPolicy {
  /** A later fragment matches if its first did. */
  keep?: boolean;
  /** What to advise when a filter parts a datagram. */
  cure?: string;
}

const WIDER_FILTER = "Add to it: or ip[6:2] & 0x1fff != 0 or ip6[6] = 44";

/** Only a datagram's first fragment has ports, so a port filter parts it from the others. */
export class FragmentFollower {
  private readonly packet = new Layers();
  /** By datagram: whether its first fragment matched, and whether one that came before the first did not. */
  private readonly firsts = new DatagramMemory<boolean>();
  private readonly missed = new DatagramMemory<boolean>();
  private warned = false;

  constructor(
    private readonly policy: FragmentPolicy,
    private readonly warn: Warn,
  ) {}

  /** So that a fragment can follow a first one that comes after it. */
  lookAhead(batch: Batch, filter: Pick<Filter, "matches">): void {
    for (let index = 0; this.policy.keep && index < batch.count; index++) {
      const packet = this.packet.locate(batch, index);
      if (packet.fragment === Fragment.First && this.firsts.get(packet) === undefined)
        this.firsts.set(packet, filter.matches(batch, index));
    }
  }

  /** Takes the filter's word on a packet, and returns the one that counts. */
  follow(batch: Batch, index: number, matches: boolean): boolean {
    const packet = this.packet.locate(batch, index);
    const { fragment } = packet;
    if (fragment === Fragment.No) return matches;
    if (fragment === Fragment.First) {
      this.firsts.set(packet, matches);
      if (matches && this.missed.get(packet))
        this.warnOfParting(batch.number[index], (!this.policy.keep && this.policy.cure) || WIDER_FILTER);
      return matches;
    }
    const first = this.firsts.get(packet);
    if (this.policy.keep && first !== undefined) return first;
    if (!matches && first) this.warnOfParting(batch.number[index], this.policy.cure ?? WIDER_FILTER);
    else if (!matches && first === undefined) this.missed.set(packet, true);
    return matches;
  }

  private warnOfParting(packetNumber: number, cure: string): void {
    if (!this.warned)
      this.warn(
        `the filter matches only the first fragment of a datagram (at packet ${packetNumber}), which nothing can reassemble. ${cure}`,
      );
    this.warned = true;
  }
}
