const MAX_TIMER = 2 ** 31 - 1;

/** The end of a piece of work: when its caller's signal says so, its time is up, or it calls `end` itself. */
export class Deadline {
  private readonly controller = new AbortController();
  readonly signal: AbortSignal = this.controller.signal;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly outer?: AbortSignal) {
    if (outer?.aborted) this.end();
    else outer?.addEventListener("abort", this.end);
  }

  get reached(): boolean {
    return this.signal.aborted;
  }

  after(seconds = Number.POSITIVE_INFINITY): this {
    const left = seconds * 1000 - MAX_TIMER;
    const next = left > 0 ? () => this.after(left / 1000) : this.end;
    if (!this.reached) this.timer = setTimeout(next, Math.min(MAX_TIMER, seconds * 1000));
    return this;
  }

  /** Resolves at the end. */
  async wait(): Promise<void> {
    if (!this.reached) await new Promise((resolve) => this.signal.addEventListener("abort", resolve, { once: true }));
  }

  /** It also frees the timer and the caller's signal, so every path must come here. */
  readonly end = (): void => {
    clearTimeout(this.timer);
    this.outer?.removeEventListener("abort", this.end);
    this.controller.abort();
  };
}
