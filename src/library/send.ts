import { checkOptions, type OptionKinds } from "../base/arguments.js";
import { Batch } from "../packet/batch.js";
import type { Packet } from "../packet/fields/packet.js";
import { addPacket, isFull, listOf, type Packets, packetAt } from "../traffic/batches.js";
import { paceFor, Transmitter } from "../traffic/transmitter.js";
import { stampNow } from "../wire/wall-time.js";
import { EGRESS_OPTIONS, Egress, type EgressOptions } from "./egress.js";

export interface SendOptions extends EgressOptions {
  /** Seconds from one packet to the next. */
  inter?: number;
  /** How many times to send them all. Default: 1. */
  count?: number;
  /** Send them over and over, until the signal or `count`. */
  loop?: boolean;
  /** Keep the gaps between the packets' own times. */
  realtime?: boolean;
  /** List what was sent in the result. */
  returnPackets?: boolean;
}

export interface SendResult {
  /** Packets sent; each fragment counts. */
  sent: number;
  bytes: number;
  /** From the first packet to the last. */
  seconds: number;
  /** Empty without `returnPackets`. */
  packets: Packet[];
}

const SEND_OPTIONS: OptionKinds<SendOptions> = {
  ...EGRESS_OPTIONS,
  inter: "pause",
  count: "count",
  loop: "flag",
  realtime: "flag",
  returnPackets: "flag",
};

/** Sends IP packets by the routing table. */
export async function send(packets: Packets, options: SendOptions = {}): Promise<SendResult> {
  checkOptions("send", options, SEND_OPTIONS);
  return sendBy(new Egress(3, options), listOf(packets), options);
}

/** Sends whole frames out of one interface. */
export async function sendp(packets: Packets, options: SendOptions = {}): Promise<SendResult> {
  checkOptions("sendp", options, SEND_OPTIONS);
  return sendBy(new Egress(2, options), listOf(packets), options);
}

async function sendBy(egress: Egress, given: readonly Packet[], options: SendOptions): Promise<SendResult> {
  const { signal, realtime, inter } = options;
  const packets: Packet[] = [];
  if (given.length === 0) return { sent: 0, bytes: 0, seconds: 0, packets };
  const prepared = await egress.prepare(given);
  const pieces = egress.layer === 3 ? prepared.flatMap((packet) => egress.pieces(packet)) : prepared;
  const keep = (batch: Batch, from: number, to: number): void => {
    for (let index = from; index < to; index++) stampNow(packets[packets.push(packetAt(batch, index)) - 1]);
  };
  const transmitter = new Transmitter([await egress.open()], {
    signal,
    pace: realtime ? { kind: "recorded", multiplier: 1 } : paceFor(inter),
    observer: options.returnPackets ? { sent: keep, async settle() {} } : undefined,
  });
  try {
    const rounds = options.count ?? (options.loop ? Number.POSITIVE_INFINITY : 1);
    for (const batch of repeated(pieces, rounds)) {
      if (!(await transmitter.send(batch))) break;
      transmitter.reportRefusals();
    }
    await transmitter.drain();
    egress.requireDeparted();
    const { packets: sent, bytes, seconds } = transmitter.summary();
    return { sent, bytes, seconds, packets };
  } finally {
    transmitter.close();
  }
}

/** Batches run on from one round into the next, so that repeating one packet is as quick as sending many. */
function* repeated(packets: readonly Packet[], rounds: number): Generator<Batch> {
  const batch = new Batch();
  const total = packets.length * rounds;
  for (let done = 0; done < total; ) {
    done = fill(batch, packets, done, total);
    yield batch;
  }
}

function fill(batch: Batch, packets: readonly Packet[], from: number, total: number): number {
  let done = from;
  batch.clear();
  for (let next = from % packets.length; done < total && !isFull(batch); done++) {
    addPacket(batch, packets[next], next + 1);
    next = next + 1 === packets.length ? 0 : next + 1;
  }
  return done;
}
