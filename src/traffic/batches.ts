// Between the library's packets and the batches that everything else works on.
import { PcapdeckError } from "../base/errors.js";
import { Batch, NO_TIME } from "../packet/batch.js";
import { Packet } from "../packet/fields/packet.js";

/** One packet, or several: an array, a generator, the result of another call. */
export type Packets = Packet | Iterable<Packet>;

const BATCH_PACKETS = 1024;
const BATCH_BYTES = 256 << 10;

export function requirePacket(value: unknown): Packet {
  if (value instanceof Packet) return value;
  if (value instanceof Promise) throw new PcapdeckError("that is a promise of packets. Await it first");
  throw new PcapdeckError("that is not a packet. Build one with packet(IP(...), ...), or from bytes with new Packet");
}

export function listOf(packets: Packets): Packet[] {
  const iterable = typeof packets === "object" && typeof Reflect.get(packets ?? {}, Symbol.iterator) === "function";
  return iterable ? Array.from(packets as Iterable<unknown>, requirePacket) : [requirePacket(packets)];
}

export function addPacket(batch: Batch, packet: Packet, number: number, side = 0): void {
  const index = batch.addFrame(packet.bytes, packet.linkType, side);
  batch.wireLength[index] = packet.wireLength;
  batch.seconds[index] = packet.seconds;
  batch.nanos[index] = packet.nanos;
  batch.number[index] = number;
  batch.interfaceId[index] = 0;
  batch.frameCheck[index] = packet.frameCheck ?? 0;
}

export function isFull(batch: Batch): boolean {
  return batch.count >= BATCH_PACKETS || batch.used >= BATCH_BYTES;
}

/** The packets in batches, each lent until the next. They are numbered from 1. */
export function* batchesOf(packets: readonly Packet[]): Generator<Batch> {
  const batch = new Batch(Math.min(BATCH_PACKETS, packets.length));
  for (let next = 0; next < packets.length; ) {
    batch.clear();
    for (; next < packets.length && !isFull(batch); next++) addPacket(batch, packets[next], next + 1);
    yield batch;
  }
}

/** A packet with bytes of its own. */
export function packetAt(batch: Batch, index: number, sniffedOn?: string): Packet {
  const bytes = Buffer.allocUnsafe(batch.length[index]);
  bytes.set(new Uint8Array(batch.memory, batch.base + batch.offset[index], bytes.length));
  return new Packet(bytes, {
    linkType: batch.linkType[index],
    wireLength: batch.wireLength[index],
    seconds: batch.seconds[index] === NO_TIME ? 0 : batch.seconds[index],
    nanos: batch.nanos[index],
    sniffedOn,
    frameCheck: batch.frameCheck[index],
  });
}

export function packetsIn(batch: Batch): Packet[] {
  return Array.from({ length: batch.count }, (_, index) => packetAt(batch, index));
}

/** A NIC adds a frame check sequence of its own. */
export function withoutFrameCheck(packet: Packet): Packet {
  if (!packet.frameCheck) return packet;
  const wireLength = Math.max(0, packet.wireLength - packet.frameCheck);
  return new Packet(packet.bytes.subarray(0, wireLength), { ...packet, wireLength, frameCheck: 0 });
}
