import { PcapdeckError } from "../base/errors.js";
import type { Ranges } from "../base/numbers.js";
import type { Warn } from "../base/warnings.js";
import { type Batch, NO_TIME, Side } from "../packet/batch.js";
import { addTimes, type CaptureTime, type Timespec } from "../timing/capture-time.js";
import { Selection } from "./selection.js";

/** Which packets of a capture to keep. */
export interface CutSettings {
  include?: Ranges;
  exclude?: Ranges;
  filter?: string;
  keepFragments?: boolean;
  after?: CaptureTime;
  before?: CaptureTime;
}

/** Marks the packets that the settings leave out, by setting their side to None. */
export class Cut {
  private readonly selections: Selection[] = [];
  private readonly isTimed: boolean;
  private range: [after: Timespec, before: Timespec] | undefined;

  constructor(
    private readonly settings: CutSettings,
    warn: Warn,
  ) {
    const { include, exclude, filter, keepFragments: keep, after, before } = settings;
    if (include) this.selections.push(new Selection({ by: "number", ranges: include }, false, warn));
    if (exclude) this.selections.push(new Selection({ by: "number", ranges: exclude }, true, warn));
    if (filter !== undefined)
      this.selections.push(
        new Selection({ by: "filter", expression: filter }, false, warn, {
          keep,
          cure: "--keep-fragments keeps the others",
        }),
      );
    this.isTimed = after !== undefined || before !== undefined;
    if (after && after.isRelative === before?.isRelative) requireOrder(after, before);
  }

  get isEmpty(): boolean {
    return this.selections.length === 0 && !this.isTimed;
  }

  /** Refuses a filter that does not suit the link type. */
  prepare(linkType: number): void {
    for (const selection of this.selections) selection.prepare(linkType);
  }

  /** Seconds into the capture count from here. By default that is the first packet that `mark` sees. */
  startAt(origin: Timespec): [after: Timespec, before: Timespec] {
    const place = (time: CaptureTime | undefined, otherwise: number): Timespec =>
      !time ? { seconds: otherwise, nanos: 0 } : time.isRelative ? addTimes(origin, time) : time;
    this.range = [place(this.settings.after, -Number.MAX_VALUE), place(this.settings.before, Number.MAX_VALUE)];
    requireOrder(...this.range);
    return this.range;
  }

  mark(batch: Batch): void {
    for (const selection of this.selections) selection.mark(batch);
    if (this.isTimed) this.markByTime(batch);
  }

  /** As in editcap, the start is in the range and the end is not, nor is a packet without a time. */
  private markByTime({ seconds, nanos, side, count }: Batch): void {
    let index = 0;
    for (; index < count && seconds[index] === NO_TIME; index++) side[index] = Side.None;
    if (index === count) return;
    const [after, before] = this.range ?? this.startAt({ seconds: seconds[index], nanos: nanos[index] });
    for (; index < count; index++) {
      const second = seconds[index];
      if (second < after.seconds || (second === after.seconds && nanos[index] < after.nanos)) side[index] = Side.None;
      if (second > before.seconds || (second === before.seconds && nanos[index] >= before.nanos))
        side[index] = Side.None;
    }
  }
}

function requireOrder(after: Timespec, before: Timespec): void {
  if (after.seconds < before.seconds || (after.seconds === before.seconds && after.nanos < before.nanos)) return;
  throw new PcapdeckError(
    "--after is not earlier than --before, so nothing would be kept. Example: --after=10 --before=20",
  );
}

export const NOTHING_KEPT = "no packet was kept: the filter, the packet numbers or the times leave none";
