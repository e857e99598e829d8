import type { Random } from "../../base/random.js";
import { Batch } from "../../packet/batch.js";
import { Layers } from "../../packet/layers.js";

const JUNK = Buffer.from("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789");

/** A receiver needs each real piece, and neither a copy of one nor chaff. */
export enum PieceRole {
  Real = 0,
  Copy = 1,
  Chaff = 2,
}

/** The pieces that one packet has become so far. */
export class Queue extends Batch {
  readonly roles: PieceRole[] = [];
  private readonly packet = new Layers();

  /** Appends a piece of another queue, and returns its index. */
  take(from: Queue, index: number, role = from.roles[index]): number {
    const added = this.addCopy(from, index);
    this.roles[added] = role;
    return added;
  }

  /** Lent until the next call, or the next piece. */
  locate(index: number): Layers {
    return this.packet.locate(this, index);
  }
}

/** One rule: it fills the second queue from the first, and says whether it changed anything. */
export type Step = (from: Queue, to: Queue) => boolean;

/** Replaces each byte with another letter or digit. */
export function fillWithJunk({ data }: Layers, start: number, end: number, random: Random): void {
  for (let at = start; at < end; at++) {
    const choice = random.below(JUNK.length - 1);
    data[at] = JUNK[JUNK[choice] === data[at] ? JUNK.length - 1 : choice];
  }
}
