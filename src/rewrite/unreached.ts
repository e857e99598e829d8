import type { Tally } from "../base/warnings.js";
import { EtherType } from "../packet/ethernet.js";
import { type Haystack, hidesIp } from "../packet/hidden-ip.js";
import { IcmpType, isIcmp } from "../packet/icmp.js";
import { Icmpv6Type } from "../packet/icmpv6.js";
import { Protocol } from "../packet/ip.js";
import { Ipv4 } from "../packet/ipv4.js";
import { isDecodable } from "../packet/link-types.js";
import { Fragment, NONE, Outcome } from "../packet/outcome.js";
import { looksLikeTunnel } from "../packet/tunnels.js";
import { Udp } from "../packet/udp.js";
import { isEncryptedData } from "../packet/wifi.js";
import { frameStart } from "../packet/wifi-header.js";
import type { EditCounts, EditedPacket } from "./edit.js";

/** How far into a frame, and into a transport's payload, a hidden IP header is looked for. */
const LINK_REACH = 256;
const TUNNEL_REACH = 96;

const REASONS = {
  linkType: "their link type is not known",
  linkHeader: "IP lies behind a link header that is not known",
  tunnel: "IP lies inside a tunnel that is not known, on an unusual port, or nested too deeply",
  ipHeader: "an IP header is malformed, truncated or compressed",
  fragments: "the headers or the list of addresses go on in a later fragment",
  encrypted: "they are encrypted 802.11",
};

/** The packets, by reason, in which an address or port edit could not reach all the IP headers. */
export type UnreachedCounts = Record<keyof typeof REASONS, number>;

/** Counts the packets that carry IP where the edits cannot see. */
export class Unreached {
  private readonly tallies: Record<keyof typeof REASONS, Tally>;
  private readonly haystack: Haystack = {
    view: new DataView(new ArrayBuffer(0)),
    start: 0,
    last: 0,
    step: 1,
    end: 0,
    wireEnd: 0,
  };
  private lastSerial = -1;

  constructor(editCounts: EditCounts) {
    const entries = Object.entries(REASONS).map(([reason, why]) => [
      reason,
      editCounts.tally((frames) => `old addresses or ports are left in ${frames}: ${why}`),
    ]);
    this.tallies = Object.fromEntries(entries);
  }

  get counts(): UnreachedCounts {
    return Object.fromEntries(
      Object.entries(this.tallies).map(([reason, { count }]) => [reason, count]),
    ) as UnreachedCounts;
  }

  /** A packet counts once, for the first reason. */
  add(reason: keyof typeof REASONS, packet: EditedPacket): void {
    if (packet.serial !== this.lastSerial) this.tallies[reason].add(packet.number);
    this.lastSerial = packet.serial;
  }

  /** For a frame in which no IP header was found. */
  inspectFrame(packet: EditedPacket): void {
    const { etherType, network, start, end, wireEnd } = packet;
    const linkType = packet.batch.linkType[packet.index];
    if (etherType === EtherType.Arp || etherType === EtherType.Rarp) return;
    if (!isDecodable(linkType)) this.add("linkType", packet);
    else if (etherType === EtherType.Ipv4 || etherType === EtherType.Ipv6) {
      if (network + (etherType === EtherType.Ipv4 ? Ipv4.source : 8) < end) this.add("ipHeader", packet);
    } else if (isEncryptedData(packet, frameStart(packet, linkType))) this.add("encrypted", packet);
    else if (this.search(packet, start, LINK_REACH, 1, end, wireEnd)) this.add("linkHeader", packet);
  }

  /** For an IP packet in which no tunnel or quote was found. */
  inspectPayload(packet: EditedPacket): void {
    const { transport, protocol, payloadEnd } = packet;
    if (transport === NONE) {
      if (packet.outcome === Outcome.Unsupported || packet.outcome === Outcome.Malformed) this.add("ipHeader", packet);
      return;
    }
    const isFirst = packet.fragment === Fragment.First;
    if (isFirst && listsAddresses(packet)) this.add("fragments", packet);
    if (isIcmp(packet)) return;
    const isUdp = protocol === Protocol.Udp;
    if (isFirst && payloadEnd - transport < TUNNEL_REACH && looksLikeTunnel(packet)) this.add("fragments", packet);
    const wireEnd = !isFirst && packet.ipEnd <= packet.wireEnd ? packet.ipEnd : Number.NaN;
    // Headers in UDP have even sizes, which halves the cost for ordinary traffic.
    const found = this.search(
      packet,
      transport + (isUdp ? Udp.size : 0),
      TUNNEL_REACH,
      isUdp ? 2 : 1,
      payloadEnd,
      wireEnd,
    );
    if (found) this.add("tunnel", packet);
  }

  /** Whether `inspectPayload` would count a whole UDP datagram. */
  seesIpInUdp(packet: EditedPacket, transport: number, end: number): boolean {
    return this.search(packet, transport + Udp.size, TUNNEL_REACH, 2, end, end);
  }

  private search(
    packet: EditedPacket,
    start: number,
    reach: number,
    step: number,
    end: number,
    wireEnd: number,
  ): boolean {
    if (start + Ipv4.size > end) return false;
    const { haystack } = this;
    haystack.view = packet.view;
    haystack.start = start;
    haystack.last = start + reach;
    haystack.step = step;
    haystack.end = end;
    haystack.wireEnd = wireEnd;
    return hidesIp(haystack);
  }
}

/** Neighbour discovery, group membership, and the like. An error's quote and an echo have no such list. */
function listsAddresses(packet: EditedPacket): boolean {
  const { protocol, data, transport } = packet;
  if (!packet.hasTransport(1)) return false;
  if (protocol === Protocol.Icmp) return data[transport] === IcmpType.RouterAdvertisement;
  if (protocol === Protocol.Icmpv6) return data[transport] > Icmpv6Type.EchoReply;
  return protocol === Protocol.Igmp || protocol === Protocol.Vrrp;
}

export function totalOf(counts: UnreachedCounts | undefined): number {
  return Object.values(counts ?? {}).reduce((total, count) => total + count, 0);
}
