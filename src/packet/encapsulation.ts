// What may lie between a link header and the network layer: tags, labels, LLC, PPPoE and the like.
import { Ethernet, EtherType, isVlanTag } from "./ethernet.js";
import { locateIpv4 } from "./ipv4.js";
import { locateIpv6 } from "./ipv6.js";
import type { Offsets } from "./offsets.js";
import { MAX_HEADERS, Outcome, reaches } from "./outcome.js";
import { PPPOE_SIZE, pppPayload, pppProtocolField, pppType } from "./ppp.js";

export const SNAP_SIZE = 8;

export const CISCO_METADATA_SIZE = 8;

/** Follows tags, labels and the other shims down to the network layer. */
export function locatePayload(layers: Offsets, etherType: number, start: number): void {
  const { view } = layers;
  let type = etherType;
  let at = start;
  for (let depth = 0; depth <= MAX_HEADERS; depth++) {
    if (type === EtherType.Ipv4 || type === EtherType.Ipv6) {
      layers.etherType = type;
      layers.network = at;
      if (type === EtherType.Ipv4) locateIpv4(layers, at);
      else locateIpv6(layers, at);
      return;
    }
    if (isVlanTag(type)) {
      if (!reaches(layers, at + 4)) return;
      layers.vlan ||= view.getUint16(at) & 0xfff;
      type = typeOrLength(layers, at + 2);
      at += 4;
    } else if (type === EtherType.Mpls || type === EtherType.MplsMulticast) {
      if (!reaches(layers, at + 5)) return;
      const bottom = (view.getUint8(at + 2) & 1) === 1;
      at += 4;
      if (!bottom) continue;
      // Labels do not say what they carry. A first nibble of 0 is a pseudowire's control word (RFC 4385).
      const pseudowire = view.getUint8(at) >> 4 === 0;
      const carried = pseudowire ? EtherType.Bridged : ipTypeAt(view, at);
      if (carried === EtherType.None) break;
      type = carried;
      if (pseudowire) at += 4;
    } else if (type === EtherType.CiscoMetadata) {
      if (!reaches(layers, at + CISCO_METADATA_SIZE)) return;
      at += CISCO_METADATA_SIZE;
      type = view.getUint16(at - 2);
    } else if (type === EtherType.VnTag || type === EtherType.PortExtension) {
      const next = at + (type === EtherType.VnTag ? 4 : 6);
      if (!reaches(layers, next + 2)) return;
      type = typeOrLength(layers, next);
      at = next + 2;
    } else if (type === EtherType.Backbone || type === EtherType.FabricPath || type === EtherType.Trill) {
      if (!reaches(layers, at + 2)) return;
      at += type === EtherType.Trill ? 6 + ((view.getUint16(at) >> 6) & 31) * 4 : type === EtherType.Backbone ? 4 : 2;
      if (!reaches(layers, at + Ethernet.size)) return;
      layers.customerMac = at;
      type = typeOrLength(layers, at + Ethernet.type);
      at += Ethernet.size;
    } else if (type === EtherType.Bridged) {
      if (!reaches(layers, at + Ethernet.size)) return;
      type = enterEthernet(layers, at);
      at += Ethernet.size;
    } else if (type === EtherType.PppoeSession || type === EtherType.Ppp) {
      const header = type === EtherType.Ppp ? at : at + PPPOE_SIZE;
      if (!reaches(layers, header + 2)) return;
      if (type === EtherType.PppoeSession) layers.pppoeLength = at + 4;
      const field = pppProtocolField(view, header);
      const carried = pppType(view, field, layers.end);
      if (carried === EtherType.None) break;
      type = carried;
      at = pppPayload(view, field);
    } else if (type <= EtherType.MaxLength) {
      type = snapType(layers, at);
      if (type === EtherType.None) break;
      at += SNAP_SIZE;
    } else break;
    if (depth === MAX_HEADERS) type = EtherType.None;
  }
  layers.etherType = type;
  layers.network = at;
  if (type !== EtherType.Arp && type !== EtherType.Rarp) layers.outcome = Outcome.Unsupported;
}

export function enterEthernet(layers: Offsets, at: number): number {
  layers.ethernet = at;
  layers.destinationMac = at + Ethernet.destination;
  layers.sourceMac = at + Ethernet.source;
  return typeOrLength(layers, at + Ethernet.type);
}

function typeOrLength(layers: Offsets, at: number): number {
  const value = layers.view.getUint16(at);
  if (value <= EtherType.MaxLength) layers.llcLength = at;
  return value;
}

/** The EtherType in an RFC 1042 or 802.1H header; None for any other LLC. */
export function snapType(layers: Offsets, at: number): number {
  const { view } = layers;
  if (at + SNAP_SIZE > layers.end || view.getUint32(at) !== 0xaaaa0300) return EtherType.None;
  const organisation = view.getUint16(at + 4);
  return organisation === 0 || organisation === 0xf8 ? view.getUint16(at + 6) : EtherType.None;
}

export function ipTypeAt(view: DataView, at: number): number {
  const version = view.getUint8(at) >> 4;
  return version === 4 ? EtherType.Ipv4 : version === 6 ? EtherType.Ipv6 : EtherType.None;
}
