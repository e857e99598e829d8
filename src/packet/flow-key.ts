import { scramble } from "../base/random.js";
import { compareBytes } from "./addresses.js";
import type { Bytes } from "./bytes.js";
import type { Layers } from "./layers.js";
import { Ordinary } from "./ordinary.js";

const HIGH_SEED = 0x243f6a88;
const LOW_SEED = 0x13198a2e;

/**
 * A 64-bit hash of some of an IP packet's fields, in two halves. One instance is reused. Among n keys, two share their
 * 53-bit `value` with odds of n² / 2⁵⁴: 1 in 18,000 for a million. Where that would be wrong, use `ExactKey`.
 */
export class FlowKey {
  high = 0;
  low = 0;
  /** Tells the two directions of a connection apart. */
  forward = false;

  /** One direction of a conversation: VLAN, protocol, addresses and ports. */
  ofFlow(packet: Layers): this {
    const { view, addressSize: size } = packet;
    const ports = packet.hasPorts ? view.getInt32(packet.transport) : 0;
    return this.ofWords((packet.vlan << 8) | packet.protocol, size, view, packet.source, packet.destination, ports);
  }

  /** `ofFlow` for an ordinary packet. With `bothWays`, `ofConnection`, though it does not set `forward`. */
  ofOrdinary(view: DataView, start: number, protocol: number, bothWays = false): this {
    const source = view.getInt32(start + Ordinary.source);
    const destination = view.getInt32(start + Ordinary.destination);
    const ports = view.getInt32(start + Ordinary.transport);
    const swapped = (ports << 16) | (ports >>> 16);
    const forward = source === destination ? ports >>> 16 < swapped >>> 16 : source >>> 0 < destination >>> 0;
    // A mask and not a branch, as the direction cannot be predicted.
    const turn = -Number(bothWays && !forward);
    const difference = (source ^ destination) & turn;
    const first = stir(protocol ^ HIGH_SEED);
    const last = stir(ports ^ ((ports ^ swapped) & turn) ^ LOW_SEED) ^ first;
    const high = (stir(first ^ source ^ difference) + last) | 0;
    return this.settle(high, stir(last ^ destination ^ difference) ^ high);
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
    const { view, data } = bytes;
    const order = size === 4 ? view.getUint32(a) - view.getUint32(b) : compareBytes(data, a, data, b, size);
    const forward = order === 0 ? aPort < bPort : order < 0;
    this.forward = forward;
    return this.ofWords(
      protocol,
      size,
      view,
      forward ? a : b,
      forward ? b : a,
      forward ? (aPort << 16) | bPort : (bPort << 16) | aPort,
    );
  }

  /** Any run of bytes, such as a whole packet. */
  ofBytes(view: DataView, start: number, end: number): this {
    const half = (end - start) >> 1;
    return this.ofWords(end - start, half, view, start, start + half, (end - start) & 1 ? view.getUint8(end - 1) : 0);
  }

  /** 53 of the bits, as a key for a Map. */
  get value(): number {
    return (this.high >>> 11) * 2 ** 32 + (this.low >>> 0);
  }

  /** Hashes two numbers and two runs of `size` bytes. The halves feed each other, so each depends on all the input. */
  protected ofWords(first: number, size: number, view: DataView, a: number, b: number, last: number): this {
    let high = stir(first ^ HIGH_SEED);
    let low = stir(last ^ LOW_SEED) ^ high;
    let at = 0;
    for (; at + 4 <= size; at += 4) {
      high = (stir(high ^ view.getInt32(a + at)) + low) | 0;
      low = stir(low ^ view.getInt32(b + at)) ^ high;
    }
    for (; at < size; at++) {
      high = (stir(high ^ view.getUint8(a + at)) + low) | 0;
      low = stir(low ^ view.getUint8(b + at)) ^ high;
    }
    return this.settle(high, low);
  }

  private settle(high: number, low: number): this {
    const mixed = scramble((high + stir(low)) | 0);
    this.high = mixed;
    this.low = scramble((low + mixed) | 0);
    return this;
  }
}

function stir(word: number): number {
  const spread = Math.imul(word, 0x9e3779b1);
  return Math.imul(spread ^ (spread >>> 15), 0x85ebca77);
}
