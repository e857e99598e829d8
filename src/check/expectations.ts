import { PcapdeckError } from "../base/errors.js";
import { quote } from "../base/words.js";
import { Batch } from "../packet/batch.js";
import { copyBytes } from "../packet/bytes.js";
import type { Layers } from "../packet/layers.js";
import { LinkType } from "../packet/link-types.js";
import { NONE } from "../packet/outcome.js";
import { Ethernet } from "../packet/protocols.js";
import { Filter } from "../wire/filter.js";

export const VERDICTS = ["passed", "blocked", "rejected", "partial"] as const;
export type Verdict = (typeof VERDICTS)[number];

export const ACCEPTED = {
  "must-pass": ["passed"],
  "must-block": ["blocked", "rejected"],
  "must-stop": ["blocked", "rejected", "partial"],
} as const satisfies Record<string, readonly Verdict[]>;

export interface Expectation {
  kind: keyof typeof ACCEPTED;
  /** A pcap filter. It selects a flow if it matches any of its packets. */
  filter: string;
}

/** The flows that one expectation is about. */
export class Selector {
  /** By the flow's index: the place in the script of its first packet that matches, or NONE. */
  readonly firstMatch: number[] = [];
  count = 0;
  private readonly filter: Filter;
  /** pcap filters do not look behind tags and labels unless they name them, which would let tagged flows slip by. */
  private readonly looksBehindTags: boolean;
  private readonly untagged = new Batch(1);

  constructor(
    readonly expectation: Expectation,
    linkType: number,
  ) {
    this.filter = new Filter(expectation.filter).prepare(linkType);
    this.looksBehindTags = !/\b(vlan|mpls|pppoe[sd])\b/.test(expectation.filter);
  }

  selects(flow: number): boolean {
    return (this.firstMatch[flow] ?? NONE) !== NONE;
  }

  consider(flow: number, at: number, batch: Batch, index: number, packet: Layers): void {
    if (this.selects(flow)) return;
    const tagged = batch.linkType[index] === LinkType.Ethernet && packet.network > packet.start + Ethernet.size;
    const matches = tagged && this.looksBehindTags ? this.matchesUntagged(packet) : this.filter.matches(batch, index);
    this.firstMatch[flow] = matches ? at : NONE;
    if (matches) this.count++;
  }

  requireFlows(): void {
    if (this.count > 0) return;
    const { kind, filter } = this.expectation;
    throw new PcapdeckError(
      `--${kind} ${quote(filter)} selects no flow, so it would hold by accident. Filters see the packets after the edits`,
    );
  }

  private matchesUntagged(packet: Layers): boolean {
    const { untagged } = this;
    untagged.clear();
    untagged.add(Ethernet.size + packet.end - packet.network);
    untagged.linkType[0] = LinkType.Ethernet;
    copyBytes(packet, packet.start, untagged, 0, Ethernet.type);
    untagged.view.setUint16(Ethernet.type, packet.etherType);
    copyBytes(packet, packet.network, untagged, Ethernet.size, packet.end - packet.network);
    return this.filter.matches(untagged, 0);
  }
}
