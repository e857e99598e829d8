import { scramble } from "../base/random.js";
import { compareBytes } from "./addresses.js";
import type { Bytes } from "./bytes.js";
import type { Layers } from "./layers.js";
import { NONE } from "./outcome.js";
import { Ipv4 } from "./protocols.js";

/** A 64-bit fingerprint of some of an IP packet's fields, in two halves. One instance is reused. */
export class FlowKey {
  high = 0;
  low = 0;
  /** Tells the two directions of a connection apart. */
  forward = false;

  /** One direction of a conversation: VLAN, protocol, addresses and ports. */
  ofFlow(packet: Layers): this {
    this.begin((packet.vlan << 8) | packet.protocol);
    this.addBytes(packet.view, packet.source, packet.addressSize);
    this.addBytes(packet.view, packet.destination, packet.addressSize);
    this.add(packet.hasPorts ? packet.view.getInt32(packet.transport) : 0);
    return this.finish();
  }

  /** The same for both directions. */
  ofConnection(packet: Layers): this {
    const { hasPorts, protocol, source, destination, addressSize } = packet;
    return this.ofEnds(
      packet,
      protocol,
      addressSize,
      source,
      destination,
      hasPorts ? packet.sourcePort : 0,
      hasPorts ? packet.destinationPort : 0,
    );
  }

  /** Two addresses of `size` bytes, at `a` and `b`, with their ports, in either order. Sets `forward`. */
  ofEnds(bytes: Bytes, protocol: number, size: number, a: number, b: number, aPort: number, bPort: number): this {
    const forward = (compareBytes(bytes.data, a, bytes.data, b, size) || aPort - bPort) < 0;
    this.forward = forward;
    this.begin(protocol);
    this.addBytes(bytes.view, forward ? a : b, size);
    this.addBytes(bytes.view, forward ? b : a, size);
    this.add(forward ? (aPort << 16) | bPort : (bPort << 16) | aPort);
    return this.finish();
  }

  /** The same for all fragments of one datagram. */
  ofDatagram(packet: Layers): this {
    const { view, fragmentHeader } = packet;
    this.begin(packet.version === 4 ? packet.protocol : 0);
    this.addBytes(packet.view, packet.source, packet.addressSize);
    this.addBytes(packet.view, packet.destination, packet.addressSize);
    this.add(fragmentHeader === NONE ? view.getUint16(packet.network + Ipv4.id) : view.getInt32(fragmentHeader + 4));
    return this.finish();
  }

  /** Any run of bytes, such as a whole packet. */
  ofBytes(view: DataView, start: number, end: number): this {
    this.begin(end - start);
    this.addBytes(view, start, end - start);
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

  private addBytes(view: DataView, start: number, size: number): void {
    let at = start;
    for (; at + 4 <= start + size; at += 4) this.add(view.getInt32(at));
    for (; at < start + size; at++) this.add(view.getUint8(at));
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
