import type { Layers } from "./layers.js";
import { NONE } from "./outcome.js";
import { EtherType, Protocol } from "./protocols.js";

/** The most tunnels and quotes followed inside one packet. */
export const MAX_NESTING = 8;

const ICMP_HEADER = 8;
const ICMP_ERRORS = (1 << 3) | (1 << 4) | (1 << 5) | (1 << 11) | (1 << 12);
const ICMPV6_LAST_ERROR = 4;
const ICMPV6_REDIRECT = 137;
const REDIRECTED_HEADER_OPTION = 4;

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
