import type { Batch } from "./batch.js";
import { Bytes } from "./bytes.js";
import { locateLink, locatePayload, locateWifi } from "./link.js";
import { LinkType } from "./link-types.js";
import { Fragment, NONE, Outcome } from "./outcome.js";
import { Ethernet, EtherType, hasPorts, Ipv4, Protocol } from "./protocols.js";

/** The EtherType, then the version and length of a header without options. */
const PLAIN_IPV4 = 0x080045;
/** Of the word from the fragment field to the protocol: all but the TTL and the flags that leave a packet whole. */
const FRAGMENT_AND_PROTOCOL = 0x3fff00ff;

/**
 * Where the headers of one packet are. Offsets are into `data`, or NONE. One instance is reused for
 * packet after packet, and holds until the next `locate`.
 */
export class Layers extends Bytes {
  start = 0;
  /** End of the captured bytes, less a frame check sequence that the link header announces. */
  end = 0;
  /** Where the packet would end had it been captured whole. */
  wireEnd = 0;
  outcome: Outcome = Outcome.Whole;

  /** The innermost Ethernet header: inside a pseudowire, the customer's. */
  ethernet = NONE;
  destinationMac = NONE;
  sourceMac = NONE;
  /** The destination MAC of a customer's frame that a provider's bridge carries under MACs of its own. */
  customerMac = NONE;
  /** Where pflog's header holds the two addresses and ports from before translation. */
  loggedAddresses = NONE;
  /** The outermost VLAN id, or 0. */
  vlan = 0;
  /** What the link header says follows it, as an EtherType or 802.3 length, before any tag or label. */
  linkProtocol = 0;
  linkPayload = NONE;
  /** Link fields that count the bytes after them, and so follow a change of size. */
  llcLength = NONE;
  pppoeLength = NONE;
  nflogLength = NONE;
  /** The start of an 802.11 frame that is followed, at `end`, by its CRC-32. */
  checkedFrame = NONE;

  /** The protocol under all tags and labels, and its first byte. */
  etherType = 0;
  network = NONE;

  /** 4 or 6 once the fixed IP header is there whole, else 0. The fields below hold only then. */
  version = 0;
  addressSize = 0;
  source = NONE;
  destination = NONE;
  /** The addresses that transport checksums cover: a home address, or a route's last hop, takes the header's place. */
  pseudoSource = NONE;
  pseudoDestination = NONE;
  /** The end that the IP header claims, which may lie before `end` (padding) or after it (a cut). */
  ipEnd = 0;
  /** The lesser of `ipEnd` and `end`: the bound for reading anything inside IP. */
  payloadEnd = 0;
  fragment: Fragment = Fragment.No;
  fragmentHeader = NONE;
  routingHeader = NONE;
  /** It has an IPsec authentication header, which signs it as a whole. */
  authenticated = false;
  protocol = 0;
  /** NONE in later fragments and behind a cut header. Check against `payloadEnd` before reading. */
  transport = NONE;

  constructor() {
    super(Buffer.alloc(0));
  }

  locate(batch: Batch, index: number): this {
    const start = batch.offset[index];
    const length = batch.length[index];
    this.reset(batch, start, start + length, start + Math.max(length, batch.wireLength[index]));
    const linkType = batch.linkType[index];
    if (linkType !== LinkType.Ethernet || !this.locateOrdinary(start, start + length)) locateLink(this, linkType);
    return this;
  }

  /** Locates a packet that another one carries or quotes, from its first byte and its EtherType. */
  locateInside(outer: Layers, etherType: number, start: number, end = outer.payloadEnd): this {
    this.reset(outer, start, end, Math.max(end, outer.ipEnd));
    locatePayload(this, etherType, start);
    return this;
  }

  /** Locates an 802.11 frame that a tunnel carries. Some access points swap the two bytes of its frame control. */
  locateWifiInside(outer: Layers, start: number, swapped = false): this {
    this.reset(outer, start, outer.payloadEnd, Math.max(outer.payloadEnd, outer.ipEnd));
    locateWifi(this, start, swapped);
    return this;
  }

  /** Locates a packet as if it were of another link type. */
  locateAs(batch: Batch, index: number, linkType: number): this {
    const start = batch.offset[index];
    this.reset(
      batch,
      start,
      start + batch.length[index],
      start + Math.max(batch.length[index], batch.wireLength[index]),
    );
    locateLink(this, linkType);
    return this;
  }

  /** Whether the first `size` bytes of the transport header were captured. */
  hasTransport(size: number): boolean {
    return this.transport !== NONE && this.transport + size <= this.payloadEnd;
  }

  get hasPorts(): boolean {
    return this.hasTransport(4) && hasPorts(this.protocol);
  }

  get sourcePort(): number {
    return this.view.getUint16(this.transport);
  }

  get destinationPort(): number {
    return this.view.getUint16(this.transport + 2);
  }

  /** The same as `locateLink` for whole, untagged TCP or UDP over IPv4, in code short enough for the JIT to inline. */
  private locateOrdinary(start: number, end: number): boolean {
    const { view } = this;
    const network = start + Ethernet.size;
    const transport = network + Ipv4.size;
    if (transport > end || view.getInt32(start + Ethernet.type) >> 8 !== PLAIN_IPV4) return false;
    const ipEnd = network + view.getUint16(network + Ipv4.length);
    const protocol = view.getInt32(network + Ipv4.fragment) & FRAGMENT_AND_PROTOCOL;
    if (ipEnd < transport || ipEnd > end || (protocol !== Protocol.Tcp && protocol !== Protocol.Udp)) return false;
    this.ethernet = this.destinationMac = start;
    this.sourceMac = start + Ethernet.source;
    this.linkProtocol = this.etherType = EtherType.Ipv4;
    this.linkPayload = this.network = network;
    this.version = this.addressSize = 4;
    this.source = this.pseudoSource = network + Ipv4.source;
    this.destination = this.pseudoDestination = network + Ipv4.destination;
    this.ipEnd = this.payloadEnd = ipEnd;
    this.protocol = protocol;
    this.transport = transport;
    return true;
  }

  private reset(bytes: Bytes, start: number, end: number, wireEnd: number): void {
    if (this.data !== bytes.data) this.share(bytes);
    this.start = start;
    this.end = end;
    this.wireEnd = wireEnd;
    this.outcome = Outcome.Whole;
    this.ethernet = this.destinationMac = this.sourceMac = this.linkPayload = NONE;
    this.llcLength = this.pppoeLength = this.nflogLength = this.checkedFrame = NONE;
    this.customerMac = this.loggedAddresses = NONE;
    this.network = this.transport = this.fragmentHeader = this.routingHeader = NONE;
    this.linkProtocol = this.etherType = EtherType.None;
    this.vlan = this.version = this.protocol = 0;
    this.fragment = Fragment.No;
    this.authenticated = false;
  }
}
