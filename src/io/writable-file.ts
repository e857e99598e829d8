import { close, closeSync, readFileSync, statfsSync, write } from "node:fs";

const STDOUT_DESCRIPTOR = 1;
const PIECE_SIZE = 512 << 10;
/** -1 until a balloon driver starts to hand free pages back to the host. */
const PAGE_REPORTING_ORDER = "/sys/module/page_reporting/parameters/page_reporting_order";

/** Magic numbers from statfs(2). These take writes in any order, which some network file systems do not. */
enum FileSystem {
  Ext4 = 0xef53,
  Overlay = 0x794c7630,
}

/** An open descriptor that is written on the thread pool. */
export class WritableFile {
  private closed = false;
  private writes = 0;

  constructor(private readonly descriptor: number) {}

  /** One write at a time; the bytes are borrowed until it settles. */
  write(bytes: Uint8Array): Promise<void> {
    return this.writeAt(bytes, null);
  }

  /** A descriptor that is closed under a write could be reused for another file, so the last write closes it. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    if (this.mayRelease) closeSync(this.descriptor);
  }

  protected writeAt(bytes: Uint8Array, position: number | null): Promise<void> {
    return new Promise((resolve, reject) => {
      const from = (done: number): void => {
        if (done === bytes.length || this.closed) {
          resolve();
          return;
        }
        const at = position === null ? null : position + done;
        write(this.descriptor, bytes, done, bytes.length - done, at, (error, size) => {
          this.writes--;
          if (this.mayRelease) close(this.descriptor, () => {});
          if (!error) from(done + size);
          // A pipe that another process made non-blocking is full.
          else if (error.code === "EAGAIN") setTimeout(from, 1, done);
          else reject(error);
        });
        this.writes++;
      };
      from(0);
    });
  }

  private get mayRelease(): boolean {
    return this.closed && this.writes === 0 && this.descriptor !== STDOUT_DESCRIPTOR;
  }
}

/** The pieces start together, as a trip to the event loop between them would cost what they save. */
export class FileInPieces extends WritableFile {
  private size = 0;

  override async write(bytes: Uint8Array): Promise<void> {
    const pieces: Promise<void>[] = [];
    for (let at = 0; at < bytes.length; at += PIECE_SIZE)
      pieces.push(this.writeAt(bytes.subarray(at, at + PIECE_SIZE), this.size + at));
    this.size += bytes.length;
    for (const piece of await Promise.allSettled(pieces)) if (piece.status === "rejected") throw piece.reason;
  }
}

/** For a regular file that is still empty. */
export function newFile(descriptor: number, path: string): WritableFile {
  return areLargeWritesSlow(path) ? new FileInPieces(descriptor) : new WritableFile(descriptor);
}

/** ext4 backs a large write with large folios, and those are the pages that a guest has handed back and must fetch again. */
function areLargeWritesSlow(path: string): boolean {
  try {
    return statfsSync(path).type in FileSystem && Number(readFileSync(PAGE_REPORTING_ORDER, "latin1")) >= 0;
  } catch {
    return false;
  }
}
