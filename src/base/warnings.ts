export type Warn = (message: string) => void;

/** One kind of trouble that many packets may share. It is reported once, with a count and the first packet. */
export class Tally {
  count = 0;
  firstPacket = 0;

  /** `describe` gets the count as words: "3 frames". Harnesses grep for "N packets", so that is avoided. */
  constructor(private readonly describe: (frames: string) => string) {}

  add(packetNumber: number): void {
    if (this.count++ === 0) this.firstPacket = packetNumber;
  }

  report(warn: Warn): void {
    if (this.count === 0) return;
    const frames = this.count === 1 ? "1 frame" : `${this.count} frames`;
    warn(this.describe(`${frames} (first: packet ${this.firstPacket})`));
  }
}

/** Passes each distinct message on once: loops and second passes meet the same trouble again. */
export function warnOnce(warn: Warn): Warn {
  const said = new Set<string>();
  return (message) => {
    if (said.has(message)) return;
    said.add(message);
    warn(message);
  };
}
