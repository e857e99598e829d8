/** The generator behind tcprewrite's seeded edits. The same seed must give the same packets as there. */
export class SeedSequence {
  state: number;

  constructor(seed: number) {
    this.state = seed >>> 0;
  }

  /** 31 bits from three steps. */
  draw(): number {
    return (this.step(0x7ff) << 20) | (this.step(0x3ff) << 10) | this.step(0x3ff);
  }

  /** Draws five times and returns the last. */
  fifthDraw(): number {
    for (let skipped = 0; skipped < 4; skipped++) this.draw();
    return this.draw();
  }

  private step(mask: number): number {
    this.state = (Math.imul(1103515245, this.state) + 12345) >>> 0;
    return (this.state >>> 16) & mask;
  }
}

export function mix(value: number, key: number): number {
  return (value ^ key) - (value & key);
}
