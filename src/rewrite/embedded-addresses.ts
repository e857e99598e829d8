import { prefixMask } from "../packet/addresses.js";
import { fold, sumWords } from "../packet/checksum.js";
import { findDiscoveryOption } from "../packet/inner.js";
import { extensionSize, Ipv4Option, ipv4HeaderSize, optionSize, RoutingType } from "../packet/ip.js";
import { NEIGHBOUR_ADVERTISEMENT, NEIGHBOUR_SOLICITATION } from "../packet/neighbours.js";
import { NONE } from "../packet/outcome.js";
import { Ipv4, Ipv6, Protocol } from "../packet/protocols.js";
import { End } from "./address-maps.js";
import type { Packet } from "./edit.js";

/** Edits the address at `at`, of the packet's own IP version. It, and all functions here, return the change to the sum. */
export type Visit = (packet: Packet, at: number, end: number) => number;

const ICMP_REDIRECT = 5;
const PREFIX_OPTION = 3;
const DNS_SERVER_OPTION = 25;

function each(
  packet: Packet,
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

function one(packet: Packet, visit: Visit, at: number, end: number): number {
  return each(packet, visit, at, at + packet.addressSize, end);
}

/** The addresses in IPv4's route and timestamp options. */
export function eachOptionAddress(packet: Packet, visit: Visit): number {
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
    } else if (kind === Ipv4Option.Timestamp && size > 4 && view.getUint8(at + 3) & 1) {
      delta += each(packet, visit, at + 4, at + size, End.Destination, 8) * (odd ? 256 : 1);
    }
  }
  return delta;
}

/** The addresses in IPv6's routing headers and home address option. */
export function eachRouteAddress(packet: Packet, visit: Visit): number {
  const { view, network, routingHeader: last } = packet;
  let delta = packet.pseudoSource === packet.source ? 0 : one(packet, visit, packet.pseudoSource, End.Source);
  for (let at = network + Ipv6.size, kind = view.getUint8(network + Ipv6.next); at <= last; ) {
    const end = at + extensionSize(view, kind, at);
    const type = kind === Protocol.Routing ? view.getUint8(at + 2) : NONE;
    const listEnd = type === RoutingType.Segments ? Math.min(end, at + 24 + view.getUint8(at + 4) * 16) : end;
    if (type === RoutingType.Segments || type === RoutingType.Source || type === RoutingType.Home) {
      delta += each(packet, visit, at + 8, listEnd, End.Destination);
    }
    [kind, at] = [view.getUint8(at), end];
  }
  return delta;
}

/** The addresses in redirects, neighbour discovery, group membership messages and VRRP. */
export function eachControlAddress(packet: Packet, visit: Visit): number {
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
  if (protocol === Protocol.Icmp) return type === ICMP_REDIRECT ? one(packet, visit, transport + 4, End.Source) : 0;
  if (protocol !== Protocol.Igmp) return 0;
  if (type === 0x22) return eachGroupRecord(packet, visit);
  if (type !== 0x11 && type !== 0x12 && type !== 0x16 && type !== 0x17) return 0;
  return (
    one(packet, visit, transport + 4, End.Destination) +
    each(packet, visit, transport + 12, packet.payloadEnd, End.Source)
  );
}

function eachIcmpv6Address(packet: Packet, visit: Visit, type: number): number {
  const body = packet.transport + 8;
  switch (type) {
    case 130:
    case 131:
    case 132:
      return one(packet, visit, body, End.Destination) + each(packet, visit, body + 20, packet.payloadEnd, End.Source);
    case 134:
      return eachAdvertisedAddress(packet, visit, body + 8);
    case NEIGHBOUR_SOLICITATION:
      return one(packet, visit, body, End.Destination);
    case NEIGHBOUR_ADVERTISEMENT:
      return one(packet, visit, body, End.Source);
    case 137:
      return one(packet, visit, body, End.Source) + one(packet, visit, body + 16, End.Source);
    case 143:
      return eachGroupRecord(packet, visit);
    default:
      return 0;
  }
}

/** IGMPv3 and MLDv2 reports share this layout. */
function eachGroupRecord(packet: Packet, visit: Visit): number {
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

function eachAdvertisedAddress(packet: Packet, visit: Visit, options: number): number {
  const { data, view } = packet;
  let delta = 0;
  for (const type of [PREFIX_OPTION, DNS_SERVER_OPTION]) {
    for (let at = findDiscoveryOption(packet, options, type); at !== NONE; ) {
      const end = at + view.getUint8(at + 1) * 8;
      if (type === DNS_SERVER_OPTION) delta += each(packet, visit, at + 8, end, End.Source);
      else if (end - at === 32) {
        const before = sumWords(view, at + 16, end);
        const hadHostBits = view.getBigUint64(at + 24) !== 0n;
        const changed = visit(packet, at + 16, End.Source) !== 0;
        for (let index = 0; changed && !hadHostBits && index < 16; index++)
          data[at + 16 + index] &= prefixMask(data[at + 2], index);
        delta += sumWords(view, at + 16, end) - before;
      }
      at = findDiscoveryOption(packet, end, type);
    }
  }
  return delta;
}
