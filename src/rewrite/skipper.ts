import type { Cut } from "../classify/cut.js";
import type { CaptureReader } from "../io/reader.js";
import type { Batch } from "../packet/batch.js";

/** A skip reads ahead of the place where it ends, so a shorter one costs more than it saves. */
const WORTHWHILE_BYTES = 8 << 20;
const MAX_PATIENCE = 64;

/** Moves a reader past the stretches that a cut leaves out. */
export class Skipper {
  private emptyBatches = 0;
  /** How many batches in a row must be left out before a skip is tried. */
  private patience = 1;

  constructor(
    private readonly reader: CaptureReader,
    private readonly cut: Cut,
    private readonly readsToEnd = false,
  ) {}

  /** Whether the rest of the file need not be read. */
  get isDone(): boolean {
    return !this.readsToEnd && this.reader.packets >= this.cut.lastNumber;
  }

  /** Takes what the cut has left of the last batch. */
  async follow(batch: Batch): Promise<void> {
    const { reader, cut } = this;
    this.emptyBatches = batch.count > 0 ? 0 : this.emptyBatches + 1;
    if (this.emptyBatches < this.patience || !cut.mayKeep) return;
    const start = reader.position;
    await reader.skipTo(cut.mayKeep);
    this.emptyBatches = 0;
    this.patience = reader.position - start >= WORTHWHILE_BYTES ? 1 : Math.min(this.patience * 2, MAX_PATIENCE);
  }
}
