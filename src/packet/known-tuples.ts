import { ExactKey } from "./exact-key.js";
import { NONE } from "./outcome.js";

/** Those of a tuple with IPv6 addresses. */
const MOST_WORDS = 10;

/**
 * Numbers tuples from 0, so that arrays can be keyed by them. It compares them whole. A Map of their hashes takes several
 * times the memory, and finding an entry in it was a tenth of a check's time.
 */
export class KnownTuples {
  readonly key = new ExactKey();
  private count = 0;
  /** For each tuple: its hash, its number and its words. No record starts at 0. */
  private records = new Int32Array(1024);
  private used = 1;
  /** An open-addressed table, at most half full, of where the records start. */
  private slots = new Int32Array(256);
  private readonly words = new Int32Array(MOST_WORDS);
  private wordCount = 0;
  /** Where the last search ended. */
  private slot = 0;

  /** The number of the tuple that `key` hashed last, or NONE. */
  findLast(): number {
    const { records, slots, words } = this;
    const count = this.key.copyWords(words);
    const mask = slots.length - 1;
    let slot = this.key.low & mask;
    for (; slots[slot] !== 0; slot = (slot + 1) & mask) {
      const start = slots[slot];
      let same = 0;
      while (same < count && records[start + 2 + same] === words[same]) same++;
      if (same === count) return records[start + 1];
    }
    this.slot = slot;
    this.wordCount = count;
    return NONE;
  }

  /** The same, but a new tuple gets the next number. */
  addLast(): number {
    const known = this.findLast();
    if (known !== NONE) return known;
    if (this.used + 2 + MOST_WORDS > this.records.length) {
      const larger = new Int32Array(this.records.length * 2);
      larger.set(this.records);
      this.records = larger;
    }
    const { records, used } = this;
    records[used] = this.key.low;
    records[used + 1] = this.count;
    for (let word = 0; word < this.wordCount; word++) records[used + 2 + word] = this.words[word];
    this.slots[this.slot] = used;
    this.used += 2 + this.wordCount;
    if (++this.count * 2 > this.slots.length) this.spread();
    return this.count - 1;
  }

  private spread(): void {
    const slots = new Int32Array(this.slots.length * 2);
    const mask = slots.length - 1;
    for (const start of this.slots) {
      if (start === 0) continue;
      let slot = this.records[start] & mask;
      while (slots[slot] !== 0) slot = (slot + 1) & mask;
      slots[slot] = start;
    }
    this.slots = slots;
  }
}
