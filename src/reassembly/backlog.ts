import { Batch } from "../packet/batch.js";

/** Packets that wait, in their order, for the rest of a datagram. A position counts all that was ever appended. */
export class Backlog {
  packets = new Batch();
  private spare = new Batch();
  /** The position of the first of `packets`. */
  private base = 0;

  get end(): number {
    return this.base + this.packets.count;
  }

  indexOf(position: number): number {
    return position - this.base;
  }

  /** The packets before `position`, lent until the next call. */
  release(position: number): Batch {
    const { packets: released, spare: kept } = this;
    const count = this.indexOf(position);
    kept.clear();
    for (let index = count; index < released.count; index++) kept.addCopy(released, index);
    released.count = count;
    this.packets = kept;
    this.spare = released;
    this.base = position;
    return released;
  }
}
