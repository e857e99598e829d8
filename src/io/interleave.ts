import type { Batch } from "../packet/batch.js";

/** Anything that gives batches, lent until the next read. */
export interface BatchSource {
  read(): Promise<Batch | undefined>;
}

/** An input to be interleaved. It is not read until the others have caught up with its first time. */
export interface Strand<Source extends BatchSource> {
  source: Source;
  firstSeconds: number;
  firstNanos: number;
}

interface Cursor<Source> {
  source: Source;
  /** Position among the inputs, which settles ties. */
  rank: number;
  batch: Batch | undefined;
  next: number;
  seconds: number;
  nanos: number;
}

/** Merges inputs by time, earlier inputs first on a tie, without copying: it names runs of their batches. */
export class Interleaver<Source extends BatchSource> {
  private readonly heap: Cursor<Source>[];

  constructor(strands: readonly Strand<Source>[]) {
    const cursors = strands.map(({ source, firstSeconds: seconds, firstNanos: nanos }, rank): Cursor<Source> => {
      return { source, rank, batch: undefined, next: 0, seconds, nanos };
    });
    this.heap = cursors.sort((a, b) => (before(a.seconds, a.nanos, a.rank, b) ? -1 : 1));
  }

  /** Reads until the earliest input has a packet at hand. False when all have ended. */
  async refill(): Promise<boolean> {
    const { heap } = this;
    while (heap.length > 0 && !heap[0].batch) {
      const top = heap[0];
      const batch = await top.source.read();
      if (batch && batch.count === 0) continue;
      if (batch) {
        top.batch = batch;
        moveTo(top, batch, 0);
      } else {
        const last = heap.pop() as Cursor<Source>;
        if (last !== top) heap[0] = last;
      }
      this.sink();
    }
    return heap.length > 0;
  }

  /** Hands runs of packets to `take`, in time order, until an input needs a `refill` or `take` returns false. */
  drain(take: (source: Source, batch: Batch, from: number, to: number) => boolean): void {
    const { heap } = this;
    for (let more = true; more; ) {
      const top = heap[0];
      const { batch, next: from } = top;
      if (!batch) return;
      const rival = heap.length < 2 ? undefined : heap[this.earlierChild(0)];
      let to = rival ? from + 1 : batch.count;
      while (rival && to < batch.count && before(batch.seconds[to], batch.nanos[to], top.rank, rival)) to++;
      more = take(top.source, batch, from, to);
      if (to === batch.count) top.batch = undefined;
      else {
        moveTo(top, batch, to);
        this.sink();
      }
    }
  }

  private earlierChild(parent: number): number {
    const left = parent * 2 + 1;
    if (left + 1 >= this.heap.length) return left;
    const right = this.heap[left + 1];
    return before(right.seconds, right.nanos, right.rank, this.heap[left]) ? left + 1 : left;
  }

  private sink(): void {
    const { heap } = this;
    for (let at = 0; at * 2 + 1 < heap.length; ) {
      const child = this.earlierChild(at);
      const sinking = heap[at];
      if (before(sinking.seconds, sinking.nanos, sinking.rank, heap[child])) return;
      heap[at] = heap[child];
      heap[child] = sinking;
      at = child;
    }
  }
}

function moveTo(cursor: Cursor<unknown>, batch: Batch, index: number): void {
  cursor.next = index;
  cursor.seconds = batch.seconds[index];
  cursor.nanos = batch.nanos[index];
}

function before(seconds: number, nanos: number, rank: number, other: Cursor<unknown>): boolean {
  if (seconds !== other.seconds) return seconds < other.seconds;
  return nanos !== other.nanos ? nanos < other.nanos : rank < other.rank;
}
