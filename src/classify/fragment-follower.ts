import type { Warn } from "../base/warnings.js";
import type { Batch } from "../packet/batch.js";
import { FirstFragments } from "../packet/first-fragments.js";
import { DatagramMemory } from "../packet/fragments.js";
import { Layers } from "../packet/layers.js";
import { Fragment } from "../packet/outcome.js";
import type { Filter } from "../wire/filter.js";
import { SeeThroughFilter } from "./see-through-filter.js";

export interface FragmentPolicy {
  /** All the fragments of a datagram match if its first does. */
  keep?: boolean;
  /** What to advise when a filter parts a datagram. */
  cure?: string;
}

const WIDER_FILTER = "Add to it: or ip[6:2] & 0x1fff != 0 or ip6[6] = 44";

/** A port filter parts a datagram's first fragment from the others, and in IPv6 does not even match that one. */
export class FragmentFollower {
  private readonly packet = new Layers();
  private readonly behindHeaders: SeeThroughFilter;
  /** Whether the filter selects each datagram. */
  private readonly selected = new FirstFragments((batch, index, packet) =>
    packet.version === 6 ? this.behindHeaders.matches(batch, index, packet) : this.filter.matches(batch, index),
  );
  /** Datagrams of which a fragment was left out before their first was seen. */
  private readonly missed = new DatagramMemory<boolean>();
  private warned = false;

  constructor(
    private readonly filter: Filter,
    private readonly policy: FragmentPolicy,
    private readonly warn: Warn,
  ) {
    this.behindHeaders = new SeeThroughFilter(filter, { keepTags: true });
  }

  /** Sees each batch before any of its packets is asked about. */
  lookAhead(batch: Batch): void {
    this.selected.lookAhead(batch);
  }

  matches(batch: Batch, index: number): boolean {
    const isSelected = this.selected.valueAt(index);
    const matches = this.policy.keep && isSelected !== undefined ? isSelected : this.filter.matches(batch, index);
    if (this.warned || !this.selected.isFragment(index)) return matches;
    const packet = this.packet.locate(batch, index);
    const isFirst = packet.fragment === Fragment.First;
    const place = `(at packet ${batch.number[index]})`;
    if (isSelected === undefined && !matches) this.missed.set(packet, true);
    else if (isFirst && isSelected && !matches)
      this.warnOnce(`the filter does not look behind IPv6's fragment header, and misses a datagram ${place}`);
    else if (isSelected && (isFirst ? this.missed.get(packet) : !matches))
      this.warnOnce(`the filter matches only the first fragment of a datagram ${place}, which nothing can reassemble`);
    return matches;
  }

  private warnOnce(trouble: string): void {
    this.warn(`${trouble}. ${(!this.policy.keep && this.policy.cure) || WIDER_FILTER}`);
    this.warned = true;
  }
}
