import { Recent } from "../base/recent.js";
import { type Batch, NO_TIME } from "../packet/batch.js";
import { FlowKey } from "../packet/flow-key.js";

const REMEMBERED = 1 << 18;

/**
 * Knows a packet whose bytes were seen less than `window` seconds from its own time. It keeps a hash of 52 bits, and
 * not the bytes: with n packets within a window of it, a packet is taken for another with odds of n / 2⁵².
 */
export class Duplicates {
  count = 0;
  private readonly key = new FlowKey();
  /** Keyed by content and by slice of time, one window long; the value is the time in nanoseconds. */
  private readonly seen = new Recent<number>(REMEMBERED);
  private readonly window: number;
  private epoch = NO_TIME;

  constructor(windowSeconds: number) {
    this.window = Math.max(1, windowSeconds * 1e9);
  }

  isDuplicate(batch: Batch, index: number): boolean {
    const start = batch.offset[index];
    const seconds = batch.seconds[index];
    if (this.epoch === NO_TIME) this.epoch = seconds;
    const time = seconds === NO_TIME ? 0 : (seconds - this.epoch) * 1e9 + batch.nanos[index];
    // Halved, so that adding the slice stays exact.
    const content = Math.floor(this.key.ofBytes(batch.view, start, start + batch.length[index]).value / 2);
    const slice = Math.floor(time / this.window);
    for (let near = -1; near <= 1; near++) {
      const earlier = this.seen.get(content + slice + near);
      if (earlier === undefined || Math.abs(time - earlier) >= this.window) continue;
      this.count++;
      return true;
    }
    this.seen.set(content + slice, time);
    return false;
  }
}
