// PPP (RFC 1661) and PPPoE (RFC 2516).
import { EtherType } from "./ethernet.js";
import type { Offsets } from "./offsets.js";

export const PPPOE_SIZE = 6;

/** PPP protocol numbers and the EtherTypes that mean the same. */
export const PPP_PROTOCOLS: readonly (readonly [ppp: number, etherType: number])[] = [
  [0x0021, EtherType.Ipv4],
  [0x0057, EtherType.Ipv6],
  [0x0281, EtherType.Mpls],
  [0x0283, EtherType.MplsMulticast],
];

/** Skips the address and control bytes, if present. */
export function pppProtocolField(layers: Offsets, header: number): number {
  return layers.view.getUint16(header) === 0xff03 ? header + 2 : header;
}

/** An odd first byte is a protocol field compressed to one byte. */
export function pppPayload(layers: Offsets, field: number): number {
  return field + (layers.view.getUint8(field) & 1 ? 1 : 2);
}

export function pppType(layers: Offsets, field: number): number {
  if (field + 2 > layers.end) return EtherType.None;
  const first = layers.view.getUint8(field);
  const protocol = first & 1 ? first : layers.view.getUint16(field);
  for (const pair of PPP_PROTOCOLS) if (pair[0] === protocol) return pair[1];
  return EtherType.None;
}
