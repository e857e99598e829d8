import { CPU_COUNT } from "../base/cpus.js";
import { viewOf } from "../packet/bytes.js";
import type { SeekableFile } from "./byte-source.js";
import type { Search } from "./capture.js";

/** The near piece is the smaller, as its thread also walks both. */
const NEAR = 1536 << 10;
const FAR = 2048 << 10;

/** Goes over whole records from `at`, and returns where it stopped. */
type Walk = (view: DataView, at: number, end: number) => number;

/** Searches a file on two cores: while one piece is read and walked, the thread pool reads the next. */
export class FileScan {
  private readonly bytes = Buffer.allocUnsafeSlow(NEAR + FAR);
  private readonly view = viewOf(this.bytes);
  private readonly near = this.bytes.subarray(0, NEAR);
  private readonly far = this.bytes.subarray(NEAR);
  private readonly diskReads = process.resourceUsage().fsRead;

  constructor(private readonly file: SeekableFile) {}

  /** Returns where the search ended, or met what is not a whole record of a usual size. */
  async run(start: number, search: Search, walk: Walk): Promise<number> {
    const { file, view } = this;
    for (let position = start; ; ) {
      const reading = this.readFar(position + NEAR);
      // If the near piece fails too, that is the error to report.
      reading.catch(() => {});
      const near = file.readAt(this.near, position);
      const middle = walk(view, 0, near);
      const far = await reading;
      const walked = near < NEAR ? middle : walk(view, middle, NEAR + far);
      position += walked;
      if (search.isOver || walked === 0) return position;
    }
  }

  /** Reads out of order defeat the kernel's read-ahead, so once the disk is at work this only gives signals their turn. */
  private readFar(position: number): Promise<number> {
    const isInMemory = process.resourceUsage().fsRead === this.diskReads;
    if (isInMemory && CPU_COUNT > 1) return this.file.readInBackground(this.far, position);
    return new Promise((resolve) => setImmediate(resolve, 0));
  }
}
