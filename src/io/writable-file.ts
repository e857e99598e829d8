import { readFileSync, statfsSync, write } from "node:fs";
import { errorCode } from "../base/errors.js";
import { hasOnePoolThread } from "../base/thread-pool.js";
import { Descriptor } from "./descriptor.js";

const PIECE_SIZE = 512 << 10;
/** -1 until a balloon driver starts to hand free pages back to the host. */
const PAGE_REPORTING_ORDER = "/sys/module/page_reporting/parameters/page_reporting_order";

/** Magic numbers from statfs(2). These take writes in any order, which some network file systems do not. */
enum FileSystem {
  Ext4 = 0xef53,
  Overlay = 0x794c7630,
  Tmpfs = 0x01021994,
  Xfs = 0x58465342,
  Btrfs = 0x9123683e,
}

/** An open descriptor that is written on the thread pool. */
export class WritableFile {
  /** How many writes may be under way. */
  readonly queueDepth: number = 1;
  private readonly descriptor: Descriptor;

  constructor(descriptor: number) {
    this.descriptor = new Descriptor(descriptor);
  }

  /** The bytes are borrowed until it settles. */
  write(bytes: Uint8Array): Promise<void> {
    return this.writeAt(bytes, null);
  }

  close(): void {
    this.descriptor.close();
  }

  protected async writeAt(bytes: Uint8Array, position: number | null): Promise<void> {
    const { descriptor } = this;
    for (let done = 0; done < bytes.length && !descriptor.isClosed; ) {
      try {
        done += await descriptor.inBackground(write, bytes.subarray(done), position === null ? null : position + done);
      } catch (error) {
        if (errorCode(error) !== "EAGAIN") throw error;
        // A pipe that another process made non-blocking is full.
        await new Promise((resolve) => setTimeout(resolve, 1));
      }
    }
  }
}

/** A new file in which each write names its place, so that several can be under way. */
export class PositionedFile extends WritableFile {
  private size = 0;

  constructor(
    descriptor: number,
    override readonly queueDepth: number,
    private readonly pieceSize: number,
  ) {
    super(descriptor);
  }

  /** The pieces start together, as a trip to the event loop between them would cost what they save. */
  override async write(bytes: Uint8Array): Promise<void> {
    const pieces: Promise<void>[] = [];
    for (let at = 0; at < bytes.length; at += this.pieceSize)
      pieces.push(this.writeAt(bytes.subarray(at, at + this.pieceSize), this.size + at));
    this.size += bytes.length;
    for (const piece of await Promise.allSettled(pieces)) if (piece.status === "rejected") throw piece.reason;
  }
}

/** For a regular file that is still empty. */
export function newFile(descriptor: number, path: string): WritableFile {
  const type = fileSystemOf(path);
  if (!(type in FileSystem)) return new WritableFile(descriptor);
  // ext4 backs a large write with large folios, which are the very pages that a guest has handed back.
  const inPieces = (type === FileSystem.Ext4 || type === FileSystem.Overlay) && reportsFreePages();
  return new PositionedFile(descriptor, hasOnePoolThread() ? 2 : 1, inPieces ? PIECE_SIZE : Number.POSITIVE_INFINITY);
}

function fileSystemOf(path: string): number {
  try {
    return statfsSync(path).type;
  } catch {
    return 0;
  }
}

function reportsFreePages(): boolean {
  try {
    return Number(readFileSync(PAGE_REPORTING_ORDER, "latin1")) >= 0;
  } catch {
    return false;
  }
}
