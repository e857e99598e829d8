import { Random } from "../base/random.js";
import { type Batch, Side } from "../packet/batch.js";
import { type Pace, Schedule } from "../timing/schedule.js";
import type { ReplaySettings, Share } from "./options.js";

const FLOW_HASHES = 1 << 16;

/**
 * Decides when each packet goes, and whether. Every shard and worker plans the whole run and then keeps its own
 * part, so rates, losses and --limit are totals without any talk between them.
 */
export class Planner {
  readonly schedule: Schedule;
  readonly pace: Pace;
  /** The time of each packet of the batch planned last. */
  due = new Float64Array(0);
  /** Packets of the whole run so far: all, and all but those lost. */
  considered = 0;
  planned = 0;
  /** Of this part's packets. */
  lost = 0;
  private readonly limit: number;
  private readonly lossShare: number;
  private readonly random: Random;
  /** 1 for each flow hash that this part sends. */
  private readonly owned: Uint8Array | undefined;

  constructor(options: ReplaySettings, worker: Share) {
    this.pace = options.pace ?? { kind: "recorded", multiplier: 1 };
    this.schedule = new Schedule(this.pace, options.longestGap);
    this.limit = options.limit ?? Number.POSITIVE_INFINITY;
    this.lossShare = (options.lossPercent ?? 0) / 100;
    this.random = new Random(options.lossSeed ?? 0);
    const { shard = { index: 0, count: 1 } } = options;
    if (shard.count * worker.count === 1) return;
    this.owned = new Uint8Array(FLOW_HASHES);
    const step = shard.count * worker.count;
    for (let hash = shard.index + shard.count * worker.index; hash < FLOW_HASHES; hash += step) this.owned[hash] = 1;
  }

  get finished(): boolean {
    return this.planned >= this.limit;
  }

  /** Fills `due`, and leaves in the batch only what is to be sent. A lost packet keeps its place in time. */
  plan(batch: Batch): void {
    if (this.due.length < batch.count) this.due = new Float64Array(batch.capacity);
    this.schedule.plan(batch, this.due);
    this.considered += batch.count;
    if (this.lossShare === 0 && !this.owned) {
      batch.count = Math.min(batch.count, this.limit - this.planned);
      this.planned += batch.count;
      return;
    }
    const { owned, lossShare } = this;
    let room = this.limit - this.planned;
    let index = 0;
    let kept = 0;
    for (; index < batch.count && room > 0; index++) {
      const mine = !owned || owned[batch.flowHash[index]] === 1;
      const lost = lossShare > 0 && this.random.fraction() < lossShare;
      if (lost && mine) this.lost++;
      if (lost || !mine) batch.side[index] = Side.None;
      if (!lost) {
        room--;
        kept++;
      }
    }
    this.planned += kept;
    batch.count = index;
    batch.compact(this.due);
  }
}
