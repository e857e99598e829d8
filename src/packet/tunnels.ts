import { CISCO_METADATA_SIZE, ipTypeAt } from "./encapsulation.js";
import { Ethernet, EtherType, isVlanTag } from "./ethernet.js";
import { Protocol } from "./ip.js";
import type { Layers } from "./layers.js";
import { Ordinary } from "./ordinary.js";
import { Fragment, NONE } from "./outcome.js";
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
const PORT_NAMES = new Map<number, string>([
  [TunnelPort.L2tp, "L2TP"],
  [TunnelPort.GtpUser, "GTP-U"],
  [TunnelPort.Teredo, "Teredo"],
  [TunnelPort.Gre, "GRE"],
  [TunnelPort.Vxlan, "VXLAN"],
  [TunnelPort.VxlanGpe, "VXLAN-GPE"],
  [TunnelPort.CapwapData, "CAPWAP"],
  [TunnelPort.Geneve, "Geneve"],
  [TunnelPort.Mpls, "MPLS in UDP"],
  [TunnelPort.LinuxVxlan, "VXLAN"],
  [TunnelPort.Tzsp, "TZSP"],
]);
const PORT_OPTIONS = {
  vxlanPort: TunnelPort.Vxlan,
  genevePort: TunnelPort.Geneve,
  grePort: TunnelPort.Gre,
  gtpPort: TunnelPort.GtpUser,
  tzspPort: TunnelPort.Tzsp,
  l2tpPort: TunnelPort.L2tp,
  capwapPort: TunnelPort.CapwapData,
};
const [ONE_WAY, TWO_WAY] = [1, 2];
const IS_TUNNEL_PORT = new Uint8Array(0x10000);
for (const port of PORT_NAMES.keys()) IS_TUNNEL_PORT[port] = ONE_WAY;
for (const port of [TunnelPort.GtpUser, TunnelPort.L2tp, TunnelPort.CapwapData, TunnelPort.Teredo])
  IS_TUNNEL_PORT[port] = TWO_WAY;
const PROTOCOL_NAMES = new Map<number, string>([
  [Protocol.Gre, "GRE"],
  [Protocol.Ipv4, "IP-in-IP"],
  [Protocol.Ipv6, "IP-in-IP"],
  [Protocol.Mpls, "MPLS in IP"],
  [Protocol.EtherIp, "EtherIP"],
  [Protocol.L2tp, "L2TP"],
  [Protocol.Ethernet, "Ethernet in IP"],
]);
const GRE_HAS_SEQUENCE = 0x1000;
const ERSPAN_IP_PACKET = 2;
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
const VXLAN_HEADER = 8;
const VXLAN_HAS_ID = 0x08;
export const FIRST_USER_PORT = 1024;
/** Every header that a tunnel in UDP starts with is longer than this. */
const SHORTEST_HEADER = 12;

/** Further UDP ports of each tunnel, named as their options are. */
export type TunnelPorts = { [Option in keyof typeof PORT_OPTIONS]?: readonly number[] };
/** From such a port to the tunnel's own. */
export type PortAliases = ReadonlyMap<number, number>;

export function aliasesOf(ports: TunnelPorts): PortAliases | undefined {
  const options = Object.keys(PORT_OPTIONS) as (keyof TunnelPorts)[];
  const pairs = options.flatMap((option) => (ports[option] ?? []).map((port) => [port, PORT_OPTIONS[option]] as const));
  return pairs.length > 0 ? new Map(pairs) : undefined;
}

/** Locates the IP or ARP packet that a tunnel carries. */
export function locateTunnelled(outer: Layers, inner: Layers): boolean {
  return locateCarried(outer, inner) && isIpOrArp(inner);
}

/** The same, but an Ethernet frame may hold anything. The inner `linkProtocol` is what the tunnel says it carries. */
export function locateCarried(outer: Layers, inner: Layers, aliases?: PortAliases): boolean {
  const { protocol, transport } = outer;
  if (protocol === Protocol.Tcp || !outer.hasTransport(Udp.size)) return false;
  if (protocol === Protocol.Udp) return inUdp(outer, inner, transport + Udp.size, tunnelPortOf(outer, aliases));
  if (protocol === Protocol.Gre) return inGre(outer, inner, transport);
  if (protocol === Protocol.Ipv4) return enter(outer, inner, EtherType.Ipv4, transport);
  if (protocol === Protocol.Ipv6) return enter(outer, inner, EtherType.Ipv6, transport);
  if (protocol === Protocol.Mpls) return enter(outer, inner, EtherType.Mpls, transport);
  if (protocol === Protocol.EtherIp) return enter(outer, inner, EtherType.Bridged, transport + 2);
  if (protocol === Protocol.L2tp)
    return outer.view.getUint32(transport) !== 0 && inL2tpSession(outer, inner, transport + 4);
  return protocol === Protocol.Ethernet && enter(outer, inner, EtherType.Bridged, transport);
}

/** Where the frame starts that an ordinary UDP packet at `start` carries, if it is plainly VXLAN. Otherwise NONE. */
export function ordinaryVxlanFrame(view: DataView, start: number): number {
  const udp = start + Ordinary.transport;
  const frame = udp + Udp.size + VXLAN_HEADER;
  if (frame + Ethernet.size > start + Ordinary.network + view.getUint16(start + Ordinary.length)) return NONE;
  const isPlain =
    view.getUint16(udp) >= FIRST_USER_PORT &&
    view.getUint16(udp + 2) === TunnelPort.Vxlan &&
    (view.getUint8(udp + Udp.size) & VXLAN_HAS_ID) !== 0 &&
    view.getUint8(frame - 1) === 0;
  return isPlain ? frame : NONE;
}

/** Whether its protocol or its destination port is a tunnel's, whatever follows. */
export function looksLikeTunnel(packet: Layers): boolean {
  if (packet.protocol !== Protocol.Udp) return PROTOCOL_NAMES.has(packet.protocol);
  return packet.hasPorts && IS_TUNNEL_PORT[packet.destinationPort] !== 0;
}

/** `ports` is the first word of a UDP header. */
export function hasTunnelPort(ports: number): boolean {
  return (IS_TUNNEL_PORT[ports >>> 16] | IS_TUNNEL_PORT[ports & 0xffff]) !== 0;
}

export function mayBeTunnel(protocol: number): boolean {
  return protocol === Protocol.Udp || PROTOCOL_NAMES.has(protocol);
}

/** By its protocol or its ports alone. */
export function tunnelName(packet: Layers, aliases?: PortAliases): string | undefined {
  const { protocol, view, transport } = packet;
  if (protocol === Protocol.Udp) return packet.hasPorts ? PORT_NAMES.get(tunnelPortOf(packet, aliases)) : undefined;
  if (protocol !== Protocol.Gre) return PROTOCOL_NAMES.get(protocol);
  const type = packet.hasTransport(4) ? view.getUint16(transport + 2) : 0;
  if (type === GreType.Erspan2) return view.getUint16(transport) & GRE_HAS_SEQUENCE ? "ERSPAN II" : "ERSPAN I";
  return type === GreType.Erspan3 ? "ERSPAN III" : "GRE";
}

/** For a UDP packet in which a tunnel was found: its frame goes on in another. */
export function isCapwapFragment(packet: Layers, aliases?: PortAliases): boolean {
  const isCapwap = tunnelPortOf(packet, aliases) === TunnelPort.CapwapData;
  return isCapwap && (packet.view.getUint32(packet.transport + Udp.size) & Capwap.Fragment) !== 0;
}

/** The tunnel's own port for a UDP packet, or 0. Those that answer from their port are known by either. */
function tunnelPortOf({ sourcePort, destinationPort }: Layers, aliases: PortAliases | undefined): number {
  const port = aliases?.get(destinationPort) ?? destinationPort;
  if (IS_TUNNEL_PORT[port] === ONE_WAY) return port;
  const source = aliases?.get(sourcePort) ?? sourcePort;
  if (IS_TUNNEL_PORT[port] === TWO_WAY) return port;
  return IS_TUNNEL_PORT[source] === TWO_WAY ? source : 0;
}

function enter(outer: Layers, inner: Layers, etherType: number, at: number): boolean {
  if (at >= outer.payloadEnd || etherType <= EtherType.MaxLength) return false;
  inner.locateInside(outer, etherType, at).linkProtocol = etherType;
  return isIpOrArp(inner) || (etherType === EtherType.Bridged && at + Ethernet.size <= outer.payloadEnd);
}

function enterWifi(outer: Layers, inner: Layers, at: number, swapped = false): boolean {
  return at < outer.payloadEnd && isIpOrArp(inner.locateWifiInside(outer, at, swapped));
}

export function isIpOrArp({ version, etherType }: Layers): boolean {
  return version !== 0 || etherType === EtherType.Arp;
}

function inGre(outer: Layers, inner: Layers, header: number): boolean {
  const { view } = outer;
  const flags = view.getUint16(header);
  if (flags & 0x4000) return false;
  const hasSequence = (flags & GRE_HAS_SEQUENCE) !== 0;
  const hasAcknowledgement = (flags & 0x87) === 0x81;
  const at = header + 4 * (1 + (flags >> 15) + ((flags >> 13) & 1) + Number(hasSequence) + Number(hasAcknowledgement));
  const type = view.getUint16(header + 2);
  // In GRE this header starts with the type of what it carries, where on Ethernet it ends with it.
  if (type === EtherType.CiscoMetadata && at + 2 <= outer.payloadEnd)
    return enter(outer, inner, view.getUint16(at), at + CISCO_METADATA_SIZE);
  if (type >= GreType.FirstAruba && type <= GreType.LastAruba && (type & 15) === 0) return enterWifi(outer, inner, at);
  if (type === GreType.Erspan2) return enter(outer, inner, EtherType.Bridged, hasSequence ? at + 8 : at);
  if (type !== GreType.Erspan3) return enter(outer, inner, type, at);
  const frame = at + 12 < outer.payloadEnd ? at + (view.getUint8(at + 11) & 1 ? 20 : 12) : outer.payloadEnd;
  if (frame >= outer.payloadEnd) return false;
  const isIp = ((view.getUint8(at + 10) >> 2) & 31) === ERSPAN_IP_PACKET;
  return enter(outer, inner, isIp ? ipTypeAt(outer, frame) : EtherType.Bridged, frame);
}

function inUdp(outer: Layers, inner: Layers, at: number, port: number): boolean {
  if (port === 0 || at + SHORTEST_HEADER > outer.payloadEnd) return false;
  const { view } = outer;
  if (port === TunnelPort.Vxlan || port === TunnelPort.LinuxVxlan)
    return (
      (view.getUint8(at) & VXLAN_HAS_ID) !== 0 &&
      enter(outer, inner, EtherType.Bridged, at + VXLAN_HEADER) &&
      (isIpOrArp(inner) || view.getUint8(at + 7) === 0)
    );
  if (port === TunnelPort.VxlanGpe)
    return enter(outer, inner, GPE_TYPES[view.getUint8(at + 3)] ?? EtherType.None, at + 8);
  if (port === TunnelPort.Geneve)
    return view.getUint8(at) >> 6 === 0 && enter(outer, inner, view.getUint16(at + 2), at + 8 + view.getUint8(at) * 4);
  if (port === TunnelPort.Gre) return inGre(outer, inner, at);
  if (port === TunnelPort.Mpls) return enter(outer, inner, EtherType.Mpls, at) && fills(outer, inner);
  if (port === TunnelPort.Tzsp) return inTzsp(outer, inner, at);
  if (port === TunnelPort.GtpUser) return inGtp(outer, inner, at);
  if (port === TunnelPort.L2tp) return inL2tp(outer, inner, at);
  if (port === TunnelPort.CapwapData) return inCapwap(outer, inner, at);
  return port === TunnelPort.Teredo && inTeredo(outer, inner, at);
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
    if (likely && enter(outer, inner, EtherType.Bridged, at) && isIpOrArp(inner)) return true;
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
