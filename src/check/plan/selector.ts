import { PcapdeckError } from "../../base/errors.js";
import { quote } from "../../base/words.js";
import { Batch } from "../../packet/batch.js";
import { copyBytes } from "../../packet/bytes.js";
import { Ethernet } from "../../packet/ethernet.js";
import { Protocol } from "../../packet/ip.js";
import { Ipv4, ipv4HeaderSize } from "../../packet/ipv4.js";
import { Ipv6 } from "../../packet/ipv6.js";
import { Layers } from "../../packet/layers.js";
import { LinkType } from "../../packet/link-types.js";
import { Fragment, NONE } from "../../packet/outcome.js";
import { Tcp, TcpFlag } from "../../packet/tcp.js";
import { Udp } from "../../packet/udp.js";
import { Filter } from "../../wire/filter.js";
import type { Flow } from "../flow.js";
import { payloadOf } from "../matching/signature.js";
import type { PacketTable } from "./packet-table.js";
import { Trait } from "./trait.js";

const NAMES_TAGS = /\b(vlan|mpls|pppoe[sd])\b/;
const NAMES_EXTENSIONS = /\bip6?\s*\[|\b(protochain|ah)\b|\bproto\s+(0|43|44|51|60|\\?ipv6-\w+|\\?hopopt)\b/;
const READS_BYTES = /\[|\b(len|greater|less)\b/;

/**
 * The flows that one expectation is about. A pcap filter looks neither behind tags nor behind extension headers, and
 * finds no ports in a later fragment. So unless it asks about those, it is shown each packet without them.
 */
export class FlowSelector<Asked extends { kind: string; filter: string } = { kind: string; filter: string }> {
  /** By the flow's index: the place in the table of its first packet that matches, or NONE. */
  readonly firstMatch: number[] = [];
  count = 0;
  private readonly filter: Filter;
  private readonly keepsTags: boolean;
  private readonly seesExtensions: boolean;
  private readonly readsBytes: boolean;
  private readonly plain = new Batch(1);
  private readonly copy = new Batch(1);
  private readonly located = new Layers();

  constructor(
    readonly expectation: Asked,
    linkType: number,
  ) {
    const { filter } = expectation;
    this.filter = new Filter(filter).prepare(linkType);
    this.keepsTags = NAMES_TAGS.test(filter);
    this.seesExtensions = NAMES_EXTENSIONS.test(filter);
    this.readsBytes = READS_BYTES.test(filter);
  }

  selects(flow: number): boolean {
    return (this.firstMatch[flow] ?? NONE) !== NONE;
  }

  consider(flow: Flow, at: number, batch: Batch, index: number, packet: Layers): void {
    if (this.selects(flow.index)) return;
    // The first fragment speaks for the others, if the capture has it.
    const portless = packet.fragment === Fragment.Later && flow.server.port !== 0;
    const matches = (!portless || this.readsBytes || this.seesExtensions) && this.matches(batch, index, packet);
    this.firstMatch[flow.index] = matches ? at : NONE;
    if (matches) this.count++;
  }

  requireFlows(): void {
    if (this.count > 0) return;
    const { kind, filter } = this.expectation;
    throw new PcapdeckError(
      `--${kind} ${quote(filter)} selects no flow, so it would hold by accident. Filters see the packets after the edits`,
    );
  }

  /**
   * Whether a packet that the filter picks for its content has one of the traits `through`. A filter about the whole
   * flow or a whole direction picks none. That is so if it matches all of a direction's packets, also once their
   * content is wiped, and one of them was stopped.
   */
  singlesOutOne(table: PacketTable, flow: Flow, through: number): boolean {
    /** For each packet that matches, the traits that all of its pieces have. */
    const matching: number[] = [];
    /** For the client's and the server's packets: bit 0 if one is missed, bit 1 if one is matched. */
    const outcomes = [0, 0];
    for (let at = flow.first; at !== NONE; at = table.next[at]) {
      const original = table.originals.get(at);
      this.copy.clear();
      if (original) this.copy.addFrame(original.frame, table.linkTypes[table.sideOf(at)]);
      else table.copyTo(this.copy, at);
      const pieces = table.traits.subarray(at, at + (original?.pieces ?? 1));
      at += pieces.length - 1;
      const packet = this.located.locate(this.copy, 0);
      const matches = this.matches(this.copy, 0, packet);
      if (matches) matching.push(pieces.reduce((shared, traits) => shared & traits));
      if (packet.version !== 0 && (packet.fragment === Fragment.Later || packet.protocol !== flow.protocol)) continue;
      const direction = table.traits[at] & Trait.FromServer ? 1 : 0;
      outcomes[direction] |= !matches ? 1 : this.matches(this.copy, 0, this.wipe(packet)) ? 2 : 3;
    }
    const whole = outcomes.includes(2) && !outcomes.includes(3);
    if (whole && matching.some((traits) => !(traits & Trait.Arrived))) return false;
    return matching.some((traits) => traits & through);
  }

  /** Leaves the copy with what names its flow: the link header, the addresses, the protocol and the ports. */
  private wipe(packet: Layers): Layers {
    const { copy } = this;
    const { transport, protocol, data } = packet;
    const end = Math.min(payloadOf(packet), protocol === Protocol.Tcp ? transport + Tcp.size : packet.end);
    if (packet.version !== 0 && transport !== NONE) {
      data.fill(0xff, Math.min(end, transport + (packet.hasPorts ? Udp.length : 0)), end);
      if (protocol === Protocol.Tcp && packet.hasTransport(Tcp.size))
        packet.view.setUint16(transport + Tcp.dataOffset, 0x5000 | TcpFlag.Ack);
    }
    copy.length[0] = copy.wireLength[0] = end - packet.start;
    return this.located.locate(copy, 0);
  }

  private matches(batch: Batch, index: number, packet: Layers): boolean {
    const { network, transport, version, start } = packet;
    const untag = !this.keepsTags && batch.linkType[index] === LinkType.Ethernet && network > start + Ethernet.size;
    const headerEnd = network + (version === 4 ? ipv4HeaderSize(packet.view, network) : Ipv6.size);
    const extended = version !== 0 && transport > headerEnd;
    const view = (strip: boolean): boolean =>
      this.filter.matches(this.plainView(batch, index, packet, untag, strip ? headerEnd : NONE), 0);
    if (extended && view(true)) return true;
    if (extended && !this.seesExtensions) return false;
    return untag ? view(false) : this.filter.matches(batch, index);
  }

  /** A copy of the packet, without its tags if `untag`, and without what lies from `headerEnd` to the transport. */
  private plainView(batch: Batch, index: number, packet: Layers, untag: boolean, headerEnd: number): Batch {
    const { plain } = this;
    const { start, network, transport, end } = packet;
    const link = untag ? Ethernet.size : network - start;
    const [head, rest] = headerEnd === NONE ? [end, end] : [headerEnd, transport];
    plain.clear();
    plain.add(link + head - network + end - rest);
    plain.linkType[0] = batch.linkType[index];
    copyBytes(packet, start, plain, 0, link);
    if (untag) plain.view.setUint16(Ethernet.type, packet.etherType);
    copyBytes(packet, network, plain, link, head - network);
    copyBytes(packet, rest, plain, link + head - network, end - rest);
    if (headerEnd !== NONE) plain.data[link + (packet.version === 4 ? Ipv4.protocol : Ipv6.next)] = packet.protocol;
    return plain;
  }
}
