/** Spreads every bit of a 32-bit word over all the others. */
export function scramble(word: number): number {
  let mixed = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return mixed ^ (mixed >>> 16);
}

/** A small seeded generator. Users store seeds, so its sequence must never change. */
export class Random {
  private state: number;

  constructor(seed: number) {
    this.state = scramble(seed) ^ Math.floor(seed / 2 ** 32);
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    return (scramble(this.state) >>> 0) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }
}
