import { closeSync } from "node:fs";

const STANDARD_INPUT_AND_OUTPUT = [0, 1];

/** `fs.read` or `fs.write`. */
type Transfer = (
  descriptor: number,
  bytes: Uint8Array,
  offset: number,
  length: number,
  position: number | null,
  done: (error: Error | null, size: number) => void,
) => void;

/** A number that is closed under a call on the thread pool could be reused for another file, so the last call closes it. */
export class Descriptor {
  isClosed = false;
  private calls = 0;

  constructor(readonly number: number) {}

  /** Gives the bytes moved, which are none once it is closed. */
  async inBackground(transfer: Transfer, bytes: Uint8Array, position: number | null): Promise<number> {
    if (this.isClosed) return 0;
    this.calls++;
    try {
      return await new Promise((resolve, reject) =>
        transfer(this.number, bytes, 0, bytes.length, position, (error, size) =>
          error ? reject(error) : resolve(size),
        ),
      );
    } finally {
      this.calls--;
      this.releaseIfIdle();
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.releaseIfIdle();
  }

  private releaseIfIdle(): void {
    if (this.isClosed && this.calls === 0 && !STANDARD_INPUT_AND_OUTPUT.includes(this.number)) closeSync(this.number);
  }
}
