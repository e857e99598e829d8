import { CISCO_METADATA_SIZE } from "./encapsulation.js";
import { Ethernet, EtherType, isVlanTag } from "./ethernet.js";
import { Protocol } from "./ip.js";
import type { Layers } from "./layers.js";
import { Fragment } from "./outcome.js";
import { Udp } from "./udp.js";

enum TunnelPort {
  L2tp = 1701,
  GtpUser = 2152,
  Teredo = 3544,
  Gre = 4754,
  Vxlan = 4789,
  VxlanGpe = 4790,
  CapwapData = 5247,
  Geneve = 6081,
  Mpls = 6635,
  LinuxVxlan = 8472,
  Tzsp = 37_008,
}
const TUNNEL_PORTS = Object.values(TunnelPort).filter((value) => typeof value === "number");
const TUNNEL_PROTOCOLS = [
  Protocol.Gre,
  Protocol.Ipv4,
  Protocol.Ipv6,
  Protocol.Mpls,
  Protocol.EtherIp,
  Protocol.L2tp,
  Protocol.Ethernet,
];
enum GreType {
  Erspan3 = 0x22eb,
  /** Aruba carries 802.11 under one type for each radio's network, in steps of 0x10. */
  FirstAruba = 0x8200,
  LastAruba = 0x8370,
  Erspan2 = 0x88be,
}
enum L2tp {
  Control = 0x8000,
  HasLength = 0x4000,
  HasSequence = 0x0800,
  HasOffset = 0x0200,
}
enum Capwap {
  KeepAlive = 0x08,
  Fragment = 0x80,
  Native = 0x100,
}
enum Tzsp {
  Ethernet = 1,
  Wifi = 18,
}
enum TzspTag {
  Padding = 0,
  End = 1,
}
/** By the "next protocol" of VXLAN-GPE. */
const GPE_TYPES = [EtherType.Bridged, EtherType.Ipv4, EtherType.Ipv6, EtherType.Bridged];
const GTP_DATA = 0xff;
/** Every header that a tunnel in UDP starts with is longer than this. */
const SHORTEST_HEADER = 12;

/** Locates the IP or ARP packet that a tunnel carries. */
export function locateTunnelled(outer: Layers, inner: Layers): boolean {
  const { protocol, transport } = outer;
  if (protocol === Protocol.Tcp || !outer.hasTransport(Udp.size)) return false;
  if (protocol === Protocol.Udp) return inUdp(outer, inner, transport + Udp.size);
  if (protocol === Protocol.Gre) return inGre(outer, inner, transport);
  if (protocol === Protocol.Ipv4) return enter(outer, inner, EtherType.Ipv4, transport);
  if (protocol === Protocol.Ipv6) return enter(outer, inner, EtherType.Ipv6, transport);
  if (protocol === Protocol.Mpls) return enter(outer, inner, EtherType.Mpls, transport);
  if (protocol === Protocol.EtherIp) return enter(outer, inner, EtherType.Bridged, transport + 2);
  if (protocol === Protocol.L2tp)
    return outer.view.getUint32(transport) !== 0 && inL2tpSession(outer, inner, transport + 4);
  return protocol === Protocol.Ethernet && enter(outer, inner, EtherType.Bridged, transport);
}

/** Whether its protocol or its destination port is a tunnel's, whatever follows. */
export function looksLikeTunnel(packet: Layers): boolean {
  if (packet.protocol !== Protocol.Udp) return TUNNEL_PROTOCOLS.includes(packet.protocol);
  return packet.hasPorts && TUNNEL_PORTS.includes(packet.destinationPort);
}

function enter(outer: Layers, inner: Layers, etherType: number, at: number): boolean {
  return (
    at < outer.payloadEnd && etherType > EtherType.MaxLength && isIpOrArp(inner.locateInside(outer, etherType, at))
  );
}

function enterWifi(outer: Layers, inner: Layers, at: number, swapped = false): boolean {
  return at < outer.payloadEnd && isIpOrArp(inner.locateWifiInside(outer, at, swapped));
}

function isIpOrArp({ version, etherType }: Layers): boolean {
  return version !== 0 || etherType === EtherType.Arp;
}

function inGre(outer: Layers, inner: Layers, header: number): boolean {
  const { view } = outer;
  const flags = view.getUint16(header);
  if (flags & 0x4000) return false;
  const hasSequence = (flags & 0x1000) !== 0;
  const hasAcknowledgement = (flags & 0x87) === 0x81;
  const at = header + 4 * (1 + (flags >> 15) + ((flags >> 13) & 1) + Number(hasSequence) + Number(hasAcknowledgement));
  const type = view.getUint16(header + 2);
  // In GRE this header starts with the type of what it carries, where on Ethernet it ends with it.
  if (type === EtherType.CiscoMetadata && at + 2 <= outer.payloadEnd)
    return enter(outer, inner, view.getUint16(at), at + CISCO_METADATA_SIZE);
  if (type >= GreType.FirstAruba && type <= GreType.LastAruba && (type & 15) === 0) return enterWifi(outer, inner, at);
  if (type === GreType.Erspan2) return enter(outer, inner, EtherType.Bridged, hasSequence ? at + 8 : at);
  if (type !== GreType.Erspan3) return enter(outer, inner, type, at);
  return (
    at + 12 <= outer.payloadEnd && enter(outer, inner, EtherType.Bridged, at + (view.getUint8(at + 11) & 1 ? 20 : 12))
  );
}

function inUdp(outer: Layers, inner: Layers, at: number): boolean {
  if (at + SHORTEST_HEADER > outer.payloadEnd) return false;
  const { view, sourcePort, destinationPort: port } = outer;
  if (port === TunnelPort.Vxlan || port === TunnelPort.LinuxVxlan)
    return (view.getUint8(at) & 8) !== 0 && enter(outer, inner, EtherType.Bridged, at + 8);
  if (port === TunnelPort.VxlanGpe)
    return enter(outer, inner, GPE_TYPES[view.getUint8(at + 3)] ?? EtherType.None, at + 8);
  if (port === TunnelPort.Geneve)
    return view.getUint8(at) >> 6 === 0 && enter(outer, inner, view.getUint16(at + 2), at + 8 + view.getUint8(at) * 4);
  if (port === TunnelPort.Gre) return inGre(outer, inner, at);
  if (port === TunnelPort.Mpls) return enter(outer, inner, EtherType.Mpls, at) && fills(outer, inner);
  if (port === TunnelPort.Tzsp) return inTzsp(outer, inner, at);
  if (port === TunnelPort.GtpUser || sourcePort === TunnelPort.GtpUser) return inGtp(outer, inner, at);
  if (port === TunnelPort.L2tp || sourcePort === TunnelPort.L2tp) return inL2tp(outer, inner, at);
  if (port === TunnelPort.CapwapData || sourcePort === TunnelPort.CapwapData) return inCapwap(outer, inner, at);
  return (port === TunnelPort.Teredo || sourcePort === TunnelPort.Teredo) && inTeredo(outer, inner, at);
}

/** Where a header says little, other traffic on its port is told apart by the inner packet's length. */
function fills(outer: Layers, inner: Layers): boolean {
  return inner.version === 0 || inner.ipEnd === outer.ipEnd || outer.fragment === Fragment.First;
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

/** RFC 2661 for version 2, which carries PPP, and RFC 3931 for version 3. */
function inL2tp(outer: Layers, inner: Layers, header: number): boolean {
  const flags = outer.view.getUint16(header);
  if (flags & L2tp.Control) return false;
  if ((flags & 15) === 3) return inL2tpSession(outer, inner, header + 8);
  let at = header + 6 + (flags & L2tp.HasLength ? 2 : 0) + (flags & L2tp.HasSequence ? 4 : 0);
  if (flags & L2tp.HasOffset) at += at + 2 > outer.payloadEnd ? 2 : 2 + outer.view.getUint16(at);
  return (flags & 15) === 2 && enter(outer, inner, EtherType.Ppp, at);
}

/** Only the two ends know whether a cookie and a sublayer come before the Ethernet frame, so each size is tried. */
function inL2tpSession(outer: Layers, inner: Layers, start: number): boolean {
  for (let at = start; at <= start + 12 && at + Ethernet.size <= outer.payloadEnd; at += 4) {
    const type = outer.view.getUint16(at + Ethernet.type);
    const likely = type === EtherType.Ipv4 || type === EtherType.Ipv6 || type === EtherType.Arp || isVlanTag(type);
    if (likely && enter(outer, inner, EtherType.Bridged, at)) return true;
  }
  return false;
}

/** RFC 5415. Only the first of its own fragments has the inner headers. */
function inCapwap(outer: Layers, inner: Layers, header: number): boolean {
  const { view } = outer;
  const word = view.getUint32(header);
  const at = header + ((word >>> 19) & 31) * 4;
  const isLater = word & Capwap.Fragment && view.getUint16(header + 6) >> 3 !== 0;
  if (word >>> 24 !== 0 || word & Capwap.KeepAlive || isLater || at < header + 8) return false;
  if (!(word & Capwap.Native)) return enter(outer, inner, EtherType.Bridged, at);
  return enterWifi(outer, inner, at) || enterWifi(outer, inner, at, true);
}

/** RFC 4380: IPv6, perhaps after an authentication header and an origin indication. */
function inTeredo(outer: Layers, inner: Layers, start: number): boolean {
  const { view } = outer;
  let at = start;
  if (view.getUint16(at) === 1) at += 13 + view.getUint8(at + 2) + view.getUint8(at + 3);
  if (at + 2 <= outer.payloadEnd && view.getUint16(at) === 0) at += 8;
  return enter(outer, inner, EtherType.Ipv6, at) && (fills(outer, inner) || inner.protocol === Protocol.NoNextHeader);
}

function inTzsp(outer: Layers, inner: Layers, header: number): boolean {
  const { view, payloadEnd } = outer;
  if (view.getUint16(header) >> 1 !== 0x80) return false;
  let at = header + 4;
  while (at + 2 <= payloadEnd && view.getUint8(at) !== TzspTag.End)
    at += view.getUint8(at) === TzspTag.Padding ? 1 : 2 + view.getUint8(at + 1);
  const carried = view.getUint16(header + 2);
  if (carried === Tzsp.Wifi) return enterWifi(outer, inner, at + 1);
  return carried === Tzsp.Ethernet && enter(outer, inner, EtherType.Bridged, at + 1);
}
