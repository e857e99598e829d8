import { prefixMask } from "../packet/addresses.js";
import { fold, sumWords } from "../packet/checksum.js";
import { extensionSize, Ipv4Option, ipv4HeaderSize, optionSize, RoutingType } from "../packet/ip.js";
import { NONE } from "../packet/outcome.js";
import { Ipv4, Ipv6, Protocol } from "../packet/protocols.js";
import { End } from "./address-maps.js";
import { EditedPacket } from "./edit.js";

/** Edits the address at `at`, of the packet's own IP version. It, and all functions here, return the change to the sum. */
export type Visit = (packet: EditedPacket, at: number, end: number) => number;

enum Icmp {
  Redirect = 5,
  RouterAdvertisement = 9,
}
enum Icmpv6 {
  ListenerQuery = 130,
  ListenerReport = 131,
  ListenerDone = 132,
  RouterSolicitation = 133,
  RouterAdvertisement = 134,
  NeighbourSolicitation = 135,
  NeighbourAdvertisement = 136,
  Redirect = 137,
  InverseSolicitation = 141,
  InverseAdvertisement = 142,
  ListenerReport2 = 143,
  HomeAgentReply = 145,
  MobilePrefixAdvertisement = 147,
  DuplicateAddressRequest = 157,
  DuplicateAddressConfirmation = 158,
}
enum Igmp {
  /** Version 0 has the types up to this. */
  LastOfVersion0 = 8,
  Query = 0x11,
  Report1 = 0x12,
  Report2 = 0x16,
  Leave = 0x17,
  TraceResponse = 0x1e,
  TraceQuery = 0x1f,
  Report3 = 0x22,
  /** Cisco's RGMP has the types from this. */
  FirstOfRgmp = 0xfc,
}
enum DiscoveryOption {
  Prefix = 3,
  SourceAddresses = 9,
  TargetAddresses = 10,
  MobilityAnchor = 23,
  Route = 24,
  DnsServers = 25,
  Context = 34,
  BorderRouter = 35,
  Nat64Prefix = 38,
}
/** The lengths that a PREF64 option's code stands for (RFC 8781). */
const NAT64_LENGTHS = [96, 64, 56, 48, 40, 32];
/** Holds a prefix that its option stores in fewer than 16 bytes. */
const wholePrefix = new EditedPacket();
wholePrefix.setData(Buffer.alloc(16));

function each(
  packet: EditedPacket,
  visit: Visit,
  start: number,
  limit: number,
  end: number,
  stride = packet.addressSize,
): number {
  let delta = 0;
  const last = Math.min(limit, packet.payloadEnd) - packet.addressSize;
  for (let at = start; at <= last; at += stride) delta = fold(delta + visit(packet, at, end));
  return delta;
}

function one(packet: EditedPacket, visit: Visit, at: number, end: number): number {
  return each(packet, visit, at, at + packet.addressSize, end);
}

/** The addresses in IPv4's route and timestamp options. */
export function eachOptionAddress(packet: EditedPacket, visit: Visit): number {
  const { view, network } = packet;
  const end = Math.min(network + ipv4HeaderSize(view, network), packet.payloadEnd);
  let delta = 0;
  for (
    let at = network + Ipv4.size, size = optionSize(view, at, end);
    size > 0;
    at += size, size = optionSize(view, at, end)
  ) {
    const kind = view.getUint8(at);
    // Words at odd offsets enter the sum with their bytes swapped, which multiplies them by 256.
    const odd = (at - network) & 1;
    if (kind === Ipv4Option.RecordRoute || kind === Ipv4Option.LooseRoute || kind === Ipv4Option.StrictRoute) {
      delta += each(packet, visit, at + 3, at + size, End.Destination) * (odd ? 1 : 256);
    } else if (kind === Ipv4Option.Traceroute) {
      delta += each(packet, visit, at + 8, at + size, End.Source) * (odd ? 256 : 1);
    } else if (kind === Ipv4Option.Timestamp && size > 4 && view.getUint8(at + 3) & 1) {
      delta += each(packet, visit, at + 4, at + size, End.Destination, 8) * (odd ? 256 : 1);
    }
  }
  return delta;
}

/** The addresses in IPv6's routing headers and home address option. */
export function eachRouteAddress(packet: EditedPacket, visit: Visit): number {
  const { view, network, routingHeader: last } = packet;
  let delta = packet.pseudoSource === packet.source ? 0 : one(packet, visit, packet.pseudoSource, End.Source);
  for (let at = network + Ipv6.size, kind = view.getUint8(network + Ipv6.next); at <= last; ) {
    const end = at + extensionSize(view, kind, at);
    const type = kind === Protocol.Routing ? view.getUint8(at + 2) : NONE;
    const listEnd = type === RoutingType.Segments ? Math.min(end, at + 24 + view.getUint8(at + 4) * 16) : end;
    const plainRpl = type === RoutingType.Rpl && view.getUint8(at + 4) === 0;
    if (type === RoutingType.Segments || type === RoutingType.Source || type === RoutingType.Home || plainRpl) {
      delta += each(packet, visit, at + 8, listEnd, End.Destination);
    }
    [kind, at] = [view.getUint8(at), end];
  }
  return delta;
}

export function hasCompressedRoute({ view, routingHeader }: EditedPacket): boolean {
  return view.getUint8(routingHeader + 2) === RoutingType.Rpl && view.getUint8(routingHeader + 4) !== 0;
}

/** The addresses in redirects, neighbour discovery, group membership messages and VRRP. */
export function eachControlAddress(packet: EditedPacket, visit: Visit): number {
  if (!packet.hasTransport(8)) return 0;
  const { view, transport, protocol, version } = packet;
  const type = view.getUint8(transport);
  if (protocol === Protocol.Vrrp) {
    return each(
      packet,
      visit,
      transport + 8,
      transport + 8 + view.getUint8(transport + 3) * packet.addressSize,
      End.Source,
    );
  }
  if (version === 6) return protocol === Protocol.Icmpv6 ? eachIcmpv6Address(packet, visit, type) : 0;
  if (protocol === Protocol.Igmp) return eachIgmpAddress(packet, visit, type);
  if (protocol !== Protocol.Icmp) return 0;
  if (type === Icmp.Redirect) return one(packet, visit, transport + 4, End.Source);
  const entrySize = view.getUint8(transport + 5) * 4;
  if (type !== Icmp.RouterAdvertisement || entrySize === 0) return 0;
  return each(
    packet,
    visit,
    transport + 8,
    transport + 8 + view.getUint8(transport + 4) * entrySize,
    End.Source,
    entrySize,
  );
}

function eachIgmpAddress(packet: EditedPacket, visit: Visit, type: number): number {
  const { transport, payloadEnd } = packet;
  if (type === Igmp.Report3) return eachGroupRecord(packet, visit);
  if (type <= Igmp.LastOfVersion0) return one(packet, visit, transport + 8, End.Destination);
  if (type === Igmp.TraceQuery || type === Igmp.TraceResponse) {
    // Four addresses, and then a block of 32 bytes with three for each hop.
    let delta = each(packet, visit, transport + 4, transport + 20, End.Destination);
    for (let at = transport + 24; at < payloadEnd; at += 32) delta += each(packet, visit, at + 4, at + 16, End.Source);
    return delta;
  }
  const isMembership = type === Igmp.Query || type === Igmp.Report1 || type === Igmp.Report2 || type === Igmp.Leave;
  if (!isMembership && type < Igmp.FirstOfRgmp) return 0;
  return (
    one(packet, visit, transport + 4, End.Destination) + each(packet, visit, transport + 12, payloadEnd, End.Source)
  );
}

function eachIcmpv6Address(packet: EditedPacket, visit: Visit, type: number): number {
  const body = packet.transport + 8;
  switch (type) {
    case Icmpv6.ListenerQuery:
    case Icmpv6.ListenerReport:
    case Icmpv6.ListenerDone:
      return one(packet, visit, body, End.Destination) + each(packet, visit, body + 20, packet.payloadEnd, End.Source);
    case Icmpv6.ListenerReport2:
      return eachGroupRecord(packet, visit);
    case Icmpv6.RouterAdvertisement:
      return eachOptionOfDiscovery(packet, visit, body + 8);
    case Icmpv6.RouterSolicitation:
    case Icmpv6.InverseSolicitation:
    case Icmpv6.InverseAdvertisement:
    case Icmpv6.MobilePrefixAdvertisement:
      return eachOptionOfDiscovery(packet, visit, body);
    case Icmpv6.NeighbourSolicitation:
      return one(packet, visit, body, End.Destination) + eachOptionOfDiscovery(packet, visit, body + 16);
    case Icmpv6.NeighbourAdvertisement:
      return one(packet, visit, body, End.Source) + eachOptionOfDiscovery(packet, visit, body + 16);
    case Icmpv6.Redirect:
      return each(packet, visit, body, body + 32, End.Source) + eachOptionOfDiscovery(packet, visit, body + 32);
    case Icmpv6.HomeAgentReply:
      return each(packet, visit, body, packet.payloadEnd, End.Source);
    case Icmpv6.DuplicateAddressRequest:
    case Icmpv6.DuplicateAddressConfirmation:
      return one(packet, visit, body + 8, End.Source);
    default:
      return 0;
  }
}

/** IGMPv3 and MLDv2 reports share this layout. */
function eachGroupRecord(packet: EditedPacket, visit: Visit): number {
  const { view, transport, addressSize } = packet;
  let delta = 0;
  let at = transport + 8;
  for (let left = view.getUint16(transport + 6); left > 0 && at + 4 <= packet.payloadEnd; left--) {
    const sources = at + 4 + addressSize;
    const end = sources + view.getUint16(at + 2) * addressSize;
    delta += one(packet, visit, at + 4, End.Destination) + each(packet, visit, sources, end, End.Source);
    at = end + view.getUint8(at + 1) * 4;
  }
  return delta;
}

function eachOptionOfDiscovery(packet: EditedPacket, visit: Visit, start: number): number {
  const { data, payloadEnd } = packet;
  let delta = 0;
  for (let at = start; at + 8 <= payloadEnd && data[at + 1] !== 0; at += data[at + 1] * 8) {
    const end = Math.min(at + data[at + 1] * 8, payloadEnd);
    switch (data[at]) {
      case DiscoveryOption.Prefix:
        delta += prefix(packet, visit, at + 16, end, data[at + 2]);
        break;
      case DiscoveryOption.Route:
      case DiscoveryOption.Context:
        delta += prefix(packet, visit, at + 8, end, data[at + 2]);
        break;
      case DiscoveryOption.Nat64Prefix:
        delta += prefix(packet, visit, at + 4, end, NAT64_LENGTHS[data[at + 3] & 7] ?? 96);
        break;
      case DiscoveryOption.SourceAddresses:
      case DiscoveryOption.TargetAddresses:
      case DiscoveryOption.MobilityAnchor:
      case DiscoveryOption.DnsServers:
      case DiscoveryOption.BorderRouter:
        delta += each(packet, visit, at + 8, end, End.Source);
    }
  }
  return delta;
}

/** A prefix of `length` bits, stored from `start` to `end`. It gains no host bits that it did not have. */
function prefix(packet: EditedPacket, visit: Visit, start: number, end: number, length: number): number {
  const last = Math.min(end, start + 16);
  if (last <= start) return 0;
  const { data, view } = wholePrefix;
  const before = sumWords(packet.view, start, last);
  const { side, serial, tunnelled, addressSize } = packet;
  Object.assign(wholePrefix, { side, serial, tunnelled, addressSize, matched: false });
  data.fill(0);
  packet.data.copy(data, 0, start, last);
  const hadHostBits = view.getBigUint64(8) !== 0n;
  visit(wholePrefix, 0, End.Source);
  if (!wholePrefix.matched) return 0;
  for (let index = 0; !hadHostBits && index < 16; index++) data[index] &= prefixMask(length, index);
  data.copy(packet.data, start, 0, last - start);
  return sumWords(packet.view, start, last) - before;
}
