// This folder is pure: batches of packets, the layer decoder, a file for each protocol, checksums and flow keys.
// fields/ has the named fields of the library and of inspect, which stay off the batch path.

import type { Batch } from "./batch.js";
import type { Bytes } from "./bytes.js";
import { locatePayload } from "./encapsulation.js";
import { Ethernet, EtherType } from "./ethernet.js";
import { Protocol } from "./ip.js";
import { Ipv4 } from "./ipv4.js";
import { locateLink, locateWifi } from "./link.js";
import { LinkType } from "./link-types.js";
import { Offsets } from "./offsets.js";
import { Fragment, NONE, Outcome } from "./outcome.js";

/** The EtherType, then the version and length of a header without options. */
const PLAIN_IPV4 = 0x080045;
/** Of the word from the fragment field to the protocol: all but the TTL and the flags that leave a packet whole. */
const FRAGMENT_AND_PROTOCOL = 0x3fff00ff;

/** The one layer decoder. An instance is reused for packet after packet, and its offsets hold until the next `locate`. */
export class Layers extends Offsets {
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
