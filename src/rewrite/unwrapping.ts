// What happens to packets as they are read, before filters, sides and edits see them.
import type { Warn } from "../base/warnings.js";
import type { ReadStage } from "../io/read-stage.js";
import type { Batch } from "../packet/batch.js";
import { FirstFragmentWait } from "../reassembly/first-fragment-wait.js";
import { type DecapSettings, Decapsulation } from "./decap.js";
import { type Shim, ShimRemoval } from "./strip.js";

export interface UnwrapSettings extends DecapSettings {
  strip?: readonly Shim[];
  /** A later step needs each fragment in one batch with its datagram's first. */
  keepFragments?: boolean;
}

/** How long traffic on an interface waits behind the fragments of a datagram. */
const MAX_HOLD_MS = 50;

/** For a reader's `stages`. */
export function unwrapping(settings: UnwrapSettings, warn: Warn): () => ReadStage[] {
  return () => [
    ...(settings.decap ? [new Decapsulation(settings, warn)] : []),
    ...(settings.strip ? [new ShimRemoval(settings.strip, warn)] : []),
    ...(settings.keepFragments ? [new FirstFragmentWait()] : []),
  ];
}

/** The same for packets as they arrive. It must be run now and then also when none does. */
export class LiveUnwrapping {
  private readonly decapsulation: Decapsulation | undefined;
  private readonly removal: ShimRemoval | undefined;
  private holdingSince: number | undefined;

  constructor(settings: UnwrapSettings, warn: Warn) {
    this.decapsulation = settings.decap ? new Decapsulation(settings, warn) : undefined;
    this.removal = settings.strip && new ShimRemoval(settings.strip, warn);
  }

  /** Each batch is lent until the next. */
  *run(batch: Batch, isLast = false): Generator<Batch> {
    const { decapsulation, removal } = this;
    const unwrapped = decapsulation?.run(batch) ?? batch;
    yield removal?.run(unwrapped) ?? unwrapped;
    this.holdingSince = decapsulation?.isHolding ? (this.holdingSince ?? performance.now()) : undefined;
    if (!decapsulation || this.holdingSince === undefined) return;
    if (!isLast && performance.now() - this.holdingSince < MAX_HOLD_MS) return;
    this.holdingSince = undefined;
    const held = decapsulation.flush();
    yield removal?.run(held) ?? held;
  }
}
