// Finds an IP header behind headers that we cannot decode, so that nothing is passed over in silence.
import { sumWords } from "./checksum.js";
import { SHORTEST_FRAME } from "./ethernet.js";
import { Ipv4, ipv4HeaderSize } from "./ipv4.js";
import { Ipv6 } from "./ipv6.js";

/** An inner frame may bring its padding and its check sequence. */
const MAX_TRAILER = SHORTEST_FRAME - Ipv4.size + 4;
/** Hop-by-hop, IP in IP, TCP, UDP, routing, fragment, GRE, ESP, AH, ICMPv6, none, options, OSPF and SCTP. */
const COMMON_NEXT_HEADERS = [0, 4, 6, 17, 41, 43, 44, 47, 50, 51, 58, 59, 60, 89, 132];

export interface Haystack {
  view: DataView;
  /** The first and the last place to try, and the step between them. */
  start: number;
  last: number;
  step: number;
  /** The end of the captured bytes, and where the hidden packet would end; NaN if that is not known. */
  end: number;
  wireEnd: number;
}

/** The tests are strict enough that random data passes them about once in ten million packets. */
export function hidesIp({ view, start, last, step, end, wireEnd }: Haystack): boolean {
  const limit = Math.min(last, end - Ipv4.size);
  for (let at = start; at <= limit; at += step) {
    const version = view.getUint8(at) >> 4;
    if (version === 4 ? isIpv4(view, at, end, wireEnd) : version === 6 && isIpv6(view, at, end, wireEnd)) return true;
  }
  return false;
}

function isIpv4(view: DataView, at: number, end: number, wireEnd: number): boolean {
  const trailer = wireEnd - at - view.getUint16(at + Ipv4.length);
  if (trailer < 0 || trailer > MAX_TRAILER) return false;
  const size = ipv4HeaderSize(view, at);
  return size >= Ipv4.size && at + size <= end && sumWords(view, at, at + size) % 0xffff === 0;
}

function isIpv6(view: DataView, at: number, end: number, wireEnd: number): boolean {
  const trailer = wireEnd - at - Ipv6.size - view.getUint16(at + Ipv6.length);
  const fits =
    trailer === 0 || trailer === 4 || (trailer > 0 && wireEnd - at <= SHORTEST_FRAME) || Number.isNaN(trailer);
  if (!fits || at + Ipv6.size > end || !COMMON_NEXT_HEADERS.includes(view.getUint8(at + Ipv6.next))) return false;
  return isAssigned(view, at + Ipv6.source) && isAssigned(view, at + Ipv6.destination);
}

/** Global unicast, unique local, link-local, multicast, or one that starts with zeros. */
function isAssigned(view: DataView, address: number): boolean {
  const first = view.getUint8(address);
  return first >> 4 === 2 || first === 0x3f || first >= 0xfc || view.getUint32(address) === 0;
}
