import { scramble } from "../base/random.js";
import { compareBytes } from "./addresses.js";
import type { Layers } from "./layers.js";
import { NONE } from "./outcome.js";
import { Ipv4 } from "./protocols.js";

/** A 64-bit fingerprint of some of an IP packet's fields, in two halves. One instance is reused. */
export class FlowKey {
  high = 0;
  low = 0;

  /** One direction of a conversation: VLAN, protocol, addresses and ports. */
  ofFlow(packet: Layers): this {
    this.begin((packet.vlan << 8) | packet.protocol);
    this.addAddress(packet, packet.source);
    this.addAddress(packet, packet.destination);
    this.add(packet.hasPorts ? packet.view.getInt32(packet.transport) : 0);
    return this.finish();
  }

  /** The same for both directions. Without `ports`, for all of a protocol between two hosts. */
  ofConnection(packet: Layers, ports = packet.hasPorts): this {
    const sourcePort = ports ? packet.sourcePort : 0;
    const destinationPort = ports ? packet.destinationPort : 0;
    const order = compareBytes(packet.data, packet.source, packet.data, packet.destination, packet.addressSize);
    const forward = (order || sourcePort - destinationPort) < 0;
    this.begin(packet.protocol);
    this.addAddress(packet, forward ? packet.source : packet.destination);
    this.addAddress(packet, forward ? packet.destination : packet.source);
    this.add(forward ? (sourcePort << 16) | destinationPort : (destinationPort << 16) | sourcePort);
    return this.finish();
  }

  /** The same for all fragments of one datagram. */
  ofDatagram(packet: Layers): this {
    const { view, fragmentHeader } = packet;
    this.begin(packet.version === 4 ? packet.protocol : 0);
    this.addAddress(packet, packet.source);
    this.addAddress(packet, packet.destination);
    this.add(fragmentHeader === NONE ? view.getUint16(packet.network + Ipv4.id) : view.getInt32(fragmentHeader + 4));
    return this.finish();
  }

  /** Any run of bytes, such as a whole packet. */
  ofBytes(view: DataView, start: number, end: number): this {
    this.begin(end - start);
    let at = start;
    for (; at + 4 <= end; at += 4) this.add(view.getInt32(at, true));
    for (; at < end; at++) this.add(view.getUint8(at));
    return this.finish();
  }

  /** 53 of the bits, as a key for a Map. */
  get value(): number {
    return (this.high >>> 11) * 2 ** 32 + (this.low >>> 0);
  }

  private begin(word: number): void {
    this.high = 0x243f6a88;
    this.low = 0x13198a2e;
    this.add(word);
  }

  private addAddress(packet: Layers, at: number): void {
    for (let word = 0; word < packet.addressSize; word += 4) this.add(packet.view.getInt32(at + word));
  }

  private add(word: number): void {
    const high = Math.imul(this.high ^ word, 0x9e3779b1);
    const low = Math.imul(this.low + word, 0x85ebca77);
    this.high = ((high ^ (high >>> 15)) + low) | 0;
    this.low = low ^ (low >>> 13) ^ (high >>> 7);
  }

  private finish(): this {
    this.high = scramble(this.high);
    this.low = scramble(this.low ^ this.high);
    return this;
  }
}
