import type { Layers } from "./layers.js";
import { Fragment, MAX_HEADERS, NONE, Outcome, reaches } from "./outcome.js";
import { Ipv4, Ipv4Fragment, Ipv6, Protocol } from "./protocols.js";

export enum Ipv4Option {
  End = 0,
  Nop = 1,
  RecordRoute = 7,
  Timestamp = 68,
  Traceroute = 82,
  LooseRoute = 131,
  StrictRoute = 137,
}
export enum RoutingType {
  Source = 0,
  Home = 2,
  /** RPL's, which may leave out the bytes that each address shares with the destination (RFC 6554). */
  Rpl = 3,
  Segments = 4,
}
const HOME_ADDRESS_OPTION = 0xc9;

export function ipv4HeaderSize(view: DataView, at: number): number {
  return (view.getUint8(at) & 15) * 4;
}

/** Where in its datagram a fragment's payload belongs. */
export function fragmentOffset({ view, network, fragmentHeader, version }: Layers): number {
  if (version === 4) return (view.getUint16(network + Ipv4.fragment) & Ipv4Fragment.offsetMask) * 8;
  return fragmentHeader === NONE ? 0 : view.getUint16(fragmentHeader + 2) & ~7;
}

/** Where the bytes start that a fragment adds to its datagram. */
export function fragmentPayload({ view, network, fragmentHeader, version }: Layers): number {
  return version === 4 ? network + ipv4HeaderSize(view, network) : fragmentHeader + 8;
}

export function hasMoreFragments({ view, network, fragmentHeader, version }: Layers): boolean {
  if (version === 4) return (view.getUint16(network + Ipv4.fragment) & Ipv4Fragment.more) !== 0;
  return fragmentHeader !== NONE && (view.getUint8(fragmentHeader + 3) & 1) === 1;
}

export function locateIpv4(layers: Layers, at: number): void {
  if (!reaches(layers, at + Ipv4.size)) return;
  const { view } = layers;
  const headerSize = ipv4HeaderSize(view, at);
  const length = view.getUint16(at + Ipv4.length);
  if (view.getUint8(at) >> 4 !== 4 || headerSize < Ipv4.size) {
    layers.outcome = Outcome.Malformed;
    return;
  }
  layers.version = 4;
  layers.addressSize = 4;
  layers.source = layers.pseudoSource = at + Ipv4.source;
  layers.destination = layers.pseudoDestination = at + Ipv4.destination;
  layers.protocol = view.getUint8(at + Ipv4.protocol);
  // Segmentation offload leaves the length at 0, which means the rest of the frame.
  setEnd(layers, length === 0 ? layers.wireEnd : at + length);
  const fragment = view.getUint16(at + Ipv4.fragment);
  if (fragment & Ipv4Fragment.offsetMask) layers.fragment = Fragment.Later;
  else if (fragment & Ipv4Fragment.more) layers.fragment = Fragment.First;

  if (!holds(layers, at + headerSize)) return;
  if (headerSize > Ipv4.size) layers.pseudoDestination = finalDestination(view, at, at + headerSize);
  if (layers.fragment !== Fragment.Later) enterTransport(layers, at + headerSize);
}

/** The size of the IPv4 or TCP option at `at`; 0 at the end of the list or where it is broken. */
export function optionSize(view: DataView, at: number, end: number): number {
  if (at >= end || view.getUint8(at) === Ipv4Option.End) return 0;
  if (view.getUint8(at) === Ipv4Option.Nop) return 1;
  const size = at + 1 < end ? view.getUint8(at + 1) : 0;
  return size >= 2 && at + size <= end ? size : 0;
}

/** Where the address is that the IPv4 header from `start` to `end` is bound for: a source route's last, if it has one. */
export function finalDestination(view: DataView, start: number, end: number): number {
  let found = start + Ipv4.destination;
  for (
    let at = start + Ipv4.size, size = optionSize(view, at, end);
    size > 0;
    at += size, size = optionSize(view, at, end)
  ) {
    const kind = view.getUint8(at);
    if ((kind !== Ipv4Option.LooseRoute && kind !== Ipv4Option.StrictRoute) || size < 7 || size % 4 !== 3) continue;
    const hopsLeft = view.getUint8(at + 2) <= size;
    if (hopsLeft) found = at + size - 4;
  }
  return found;
}

export function locateIpv6(layers: Layers, at: number): void {
  if (!reaches(layers, at + Ipv6.size)) return;
  const { view } = layers;
  if (view.getUint8(at) >> 4 !== 6) {
    layers.outcome = Outcome.Malformed;
    return;
  }
  layers.version = 6;
  layers.addressSize = 16;
  layers.source = layers.pseudoSource = at + Ipv6.source;
  layers.destination = layers.pseudoDestination = at + Ipv6.destination;
  layers.protocol = view.getUint8(at + Ipv6.next);
  const length = view.getUint16(at + Ipv6.length);
  // Jumbograms and offloaded packets leave the length at 0.
  const toFrameEnd = length === 0 && layers.protocol !== Protocol.NoNextHeader;
  setEnd(layers, toFrameEnd ? layers.wireEnd : at + Ipv6.size + length);
  followExtensions(layers, at + Ipv6.size);
}

/** The size of the IPv6 extension header of kind `protocol` at `at`, whose first 8 bytes must be there. */
export function extensionSize(view: DataView, protocol: number, at: number): number {
  if (protocol === Protocol.Authentication) return (view.getUint8(at + 1) + 2) * 4;
  return protocol === Protocol.Fragment ? 8 : (view.getUint8(at + 1) + 1) * 8;
}

export function isExtension(protocol: number): boolean {
  return (
    protocol === Protocol.HopByHop ||
    protocol === Protocol.Routing ||
    protocol === Protocol.Fragment ||
    protocol === Protocol.DestinationOptions ||
    protocol === Protocol.Authentication
  );
}

function followExtensions(layers: Layers, start: number): void {
  const { view } = layers;
  let at = start;
  for (let depth = 0; isExtension(layers.protocol); depth++) {
    if (depth === MAX_HEADERS) {
      layers.outcome = Outcome.Unsupported;
      return;
    }
    const kind = layers.protocol;
    if (!holds(layers, at + 8)) return;
    const size = extensionSize(view, kind, at);
    if (!holds(layers, at + size)) return;
    layers.protocol = view.getUint8(at);
    if (kind === Protocol.Routing) noteRoute(layers, at, size);
    else if (kind === Protocol.DestinationOptions) noteHomeAddress(layers, at + 2, at + size);
    else if (kind === Protocol.Authentication) layers.authenticated = true;
    else if (kind === Protocol.Fragment) {
      const field = view.getUint16(at + 2);
      layers.fragmentHeader = at;
      layers.fragment = field & 0xfff8 ? Fragment.Later : field & 1 ? Fragment.First : Fragment.No;
      if (layers.fragment === Fragment.Later) return;
    }
    at += size;
  }
  layers.transport = at;
}

function noteRoute(layers: Layers, at: number, size: number): void {
  layers.routingHeader = at;
  const type = layers.view.getUint8(at + 2);
  const hopsLeft = layers.view.getUint8(at + 3) > 0;
  if (!hopsLeft || size < 24) return;
  // Segment routing lists its hops backwards (RFC 8754).
  if (type === RoutingType.Segments) layers.pseudoDestination = at + 8;
  else if (
    type === RoutingType.Source ||
    type === RoutingType.Home ||
    (type === RoutingType.Rpl && layers.view.getUint8(at + 4) === 0)
  ) {
    layers.pseudoDestination = at + 8 + (((size - 8) >> 4) - 1) * 16;
  }
}

function noteHomeAddress(layers: Layers, start: number, end: number): void {
  const { view } = layers;
  for (let at = start; at + 18 <= end; at += view.getUint8(at) === 0 ? 1 : 2 + view.getUint8(at + 1)) {
    if (view.getUint8(at) === HOME_ADDRESS_OPTION && view.getUint8(at + 1) === 16) layers.pseudoSource = at + 2;
  }
}

/** An authentication header leaves the transport header readable behind it. */
function enterTransport(layers: Layers, at: number): void {
  layers.transport = at;
  if (layers.protocol !== Protocol.Authentication || at + 8 > layers.payloadEnd) return;
  const next = at + extensionSize(layers.view, Protocol.Authentication, at);
  layers.authenticated = true;
  layers.protocol = layers.view.getUint8(at);
  layers.transport = holds(layers, next) ? next : NONE;
}

function setEnd(layers: Layers, ipEnd: number): void {
  layers.ipEnd = ipEnd;
  layers.payloadEnd = Math.min(ipEnd, layers.end);
  if (ipEnd > layers.end) layers.outcome = Outcome.CutShort;
}

/** Whether a header that ends at `end` lies inside both the IP packet and the capture. */
function holds(layers: Layers, end: number): boolean {
  if (end <= layers.payloadEnd) return true;
  layers.outcome = end > layers.ipEnd ? Outcome.Malformed : Outcome.CutShort;
  return false;
}
