import type { Layers } from "./layers.js";
import { CISCO_METADATA_SIZE } from "./link.js";
import { NONE } from "./outcome.js";
import { EtherType, Protocol, Udp } from "./protocols.js";

/** The most tunnels and quotes followed inside one packet. */
export const MAX_NESTING = 8;

const ICMP_HEADER = 8;
const ICMP_ERRORS = (1 << 3) | (1 << 4) | (1 << 5) | (1 << 11) | (1 << 12);
const ICMPV6_LAST_ERROR = 4;
const ICMPV6_REDIRECT = 137;
const REDIRECTED_HEADER_OPTION = 4;

enum Port {
  GtpUser = 2152,
  Vxlan = 4789,
  Geneve = 6081,
  LinuxVxlan = 8472,
}
const GTP_DATA = 0xff;
const ERSPAN_2 = 0x88be;
const ERSPAN_3 = 0x22eb;

/** Locates the packet that an ICMP or ICMPv6 error quotes. */
export function locateQuote(outer: Layers, inner: Layers): boolean {
  const { protocol, transport, view } = outer;
  if ((protocol !== Protocol.Icmp && protocol !== Protocol.Icmpv6) || !outer.hasTransport(ICMP_HEADER)) return false;
  const type = view.getUint8(transport);
  let at = transport + ICMP_HEADER;
  if (protocol === Protocol.Icmp) {
    if (type > 31 || !(ICMP_ERRORS & (1 << type))) return false;
  } else if (type === ICMPV6_REDIRECT) {
    at = findDiscoveryOption(outer, transport + 40, REDIRECTED_HEADER_OPTION);
    if (at === NONE) return false;
    at += 8;
  } else if (type === 0 || type > ICMPV6_LAST_ERROR) return false;
  return inner.locateInside(outer, protocol === Protocol.Icmp ? EtherType.Ipv4 : EtherType.Ipv6, at).version !== 0;
}

/** The first neighbour discovery option of kind `type` at or after `start`, if captured whole. */
export function findDiscoveryOption({ view, payloadEnd }: Layers, start: number, type: number): number {
  for (let at = start; at + 8 <= payloadEnd; ) {
    const size = view.getUint8(at + 1) * 8;
    if (size === 0 || at + size > payloadEnd) break;
    if (view.getUint8(at) === type) return at;
    at += size;
  }
  return NONE;
}

/** Locates the packet in IP-in-IP, GRE (with ERSPAN and PPTP), VXLAN, Geneve or GTP-U. */
export function locateTunnelled(outer: Layers, inner: Layers): boolean {
  const { protocol, transport } = outer;
  if (protocol === Protocol.Tcp || !outer.hasTransport(Udp.size)) return false;
  if (protocol === Protocol.Udp) return inUdp(outer, inner, transport + Udp.size);
  if (protocol === Protocol.Gre) return inGre(outer, inner);
  if (protocol === Protocol.Ipv4) return enter(outer, inner, EtherType.Ipv4, transport);
  if (protocol === Protocol.Ipv6) return enter(outer, inner, EtherType.Ipv6, transport);
  return protocol === Protocol.Ethernet && enter(outer, inner, EtherType.Bridged, transport);
}

function enter(outer: Layers, inner: Layers, etherType: number, at: number): boolean {
  if (at >= outer.payloadEnd || etherType <= EtherType.MaxLength) return false;
  inner.locateInside(outer, etherType, at);
  return inner.version !== 0 || inner.etherType === EtherType.Arp;
}

function inGre(outer: Layers, inner: Layers): boolean {
  const { view, transport } = outer;
  const flags = view.getUint16(transport);
  if (flags & 0x4000) return false;
  const hasSequence = (flags & 0x1000) !== 0;
  const hasAcknowledgement = (flags & 0x87) === 0x81;
  const at =
    transport + 4 * (1 + (flags >> 15) + ((flags >> 13) & 1) + Number(hasSequence) + Number(hasAcknowledgement));
  const type = view.getUint16(transport + 2);
  // In GRE this header starts with the type of what it carries, where on Ethernet it ends with it.
  if (type === EtherType.CiscoMetadata && at + 2 <= outer.payloadEnd)
    return enter(outer, inner, view.getUint16(at), at + CISCO_METADATA_SIZE);
  if (type === ERSPAN_2) return enter(outer, inner, EtherType.Bridged, hasSequence ? at + 8 : at);
  if (type !== ERSPAN_3) return enter(outer, inner, type, at);
  return (
    at + 12 <= outer.payloadEnd && enter(outer, inner, EtherType.Bridged, at + (view.getUint8(at + 11) & 1 ? 20 : 12))
  );
}

function inUdp(outer: Layers, inner: Layers, at: number): boolean {
  const { view, destinationPort: port } = outer;
  if (at + 12 > outer.payloadEnd) return false;
  if (port === Port.Vxlan || port === Port.LinuxVxlan) {
    return (view.getUint8(at) & 8) !== 0 && enter(outer, inner, EtherType.Bridged, at + 8);
  }
  if (port === Port.Geneve) {
    return view.getUint8(at) >> 6 === 0 && enter(outer, inner, view.getUint16(at + 2), at + 8 + view.getUint8(at) * 4);
  }
  return (port === Port.GtpUser || outer.sourcePort === Port.GtpUser) && inGtp(outer, inner, at);
}

function inGtp(outer: Layers, inner: Layers, header: number): boolean {
  const { view, payloadEnd } = outer;
  const flags = view.getUint8(header);
  if (flags >> 4 !== 3 || view.getUint8(header + 1) !== GTP_DATA) return false;
  let at = header + (flags & 7 ? 12 : 8);
  // Each extension header ends with the type of the next.
  while (flags & 4 && at < payloadEnd && view.getUint8(at - 1) !== 0) {
    if (view.getUint8(at) === 0) return false;
    at += view.getUint8(at) * 4;
  }
  return at < payloadEnd && enter(outer, inner, view.getUint8(at) >> 4 === 4 ? EtherType.Ipv4 : EtherType.Ipv6, at);
}
