import { PcapdeckError } from "./errors.js";

export type Warn = (message: string) => void;

/** Stands in for a warning where the trouble is fatal. */
export const refuse: Warn = (message) => {
  throw new PcapdeckError(message);
};

/** Where the library's warnings go by default. */
export const warnProcess: Warn = (message) => process.emitWarning(message, "PcapdeckWarning");

/** One kind of trouble that many packets may share. It is reported once, with a count and the first packet. */
export class Tally {
  count = 0;
  firstPacket = 0;

  constructor(private readonly describe: (frames: string) => string) {}

  add(packetNumber: number): void {
    if (this.count++ === 0) this.firstPacket = packetNumber;
  }

  report(warn: Warn): void {
    if (this.count > 0) warn(this.describe(describeFrames(this)));
  }
}

/** Harnesses take the first "N packets" in our output for the number sent, so warnings count frames. */
export function describeFrames({ count, firstPacket }: { count: number; firstPacket: number }): string {
  return count === 1 ? `1 frame (packet ${firstPacket})` : `${count} frames (first: packet ${firstPacket})`;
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
