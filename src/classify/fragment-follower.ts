import { Recent } from "../base/recent.js";
import type { Warn } from "../base/warnings.js";
import type { Batch } from "../packet/batch.js";
import { FlowKey, RECENT_DATAGRAMS } from "../packet/flow-key.js";
import { Layers } from "../packet/layers.js";
import { Fragment } from "../packet/outcome.js";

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
  private readonly key = new FlowKey();
  /** By datagram: whether its first fragment matched, and whether one that came before the first did not. */
  private readonly firsts = new Recent<boolean>(RECENT_DATAGRAMS);
  private readonly missed = new Recent<boolean>(RECENT_DATAGRAMS);
  private warned = false;

  constructor(
    private readonly policy: FragmentPolicy,
    private readonly warn: Warn,
  ) {}

  /** Takes the filter's word on a packet, and returns the one that counts. */
  follow(batch: Batch, index: number, matches: boolean): boolean {
    const { fragment } = this.packet.locate(batch, index);
    if (fragment === Fragment.No) return matches;
    const datagram = this.key.ofDatagram(this.packet).value;
    if (fragment === Fragment.First) {
      this.firsts.set(datagram, matches);
      if (matches && this.missed.get(datagram)) this.warnOfParting(batch.number[index], WIDER_FILTER);
      return matches;
    }
    const first = this.firsts.get(datagram);
    if (this.policy.keep && first !== undefined) return first;
    if (!matches && first) this.warnOfParting(batch.number[index], this.policy.cure ?? WIDER_FILTER);
    else if (!matches && first === undefined) this.missed.set(datagram, true);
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
