import type { Batch } from "../packet/batch.js";
import type { Link } from "./links.js";

export interface ListenerOptions {
  /** Also hear what this host sends. The libpcap listener always does. */
  outgoing?: boolean;
  /** On by default: replayed frames are seldom addressed to the interface that they reach. */
  promiscuous?: boolean;
  /** Memory for packets that have arrived and not been read. */
  bufferSize?: number;
}

/** A way to hear an interface. It hears from the moment that it is opened. */
export interface Listener {
  /** Its link type is that of the packets. */
  readonly link: Link & { linkType: number };
  /** What has arrived, without waiting. The batch is lent until the next read; it may be empty. Throws if the interface is gone. */
  read(): Batch;
  /** Resolves when there is something to read, after `milliseconds`, or when the listener is closed. */
  readable(milliseconds: number): Promise<void>;
  /** Packets lost so far because they were not read in time. */
  drops(): number;
  close(): void;
}

/** A wait that ends when it is woken or its time is up. */
export class Wakeup {
  private readonly waiting = new Set<() => void>();

  wait(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.waiting.delete(end);
        resolve();
      };
      const timer = setTimeout(end, Math.min(milliseconds, 2 ** 31 - 1));
      this.waiting.add(end);
    });
  }

  wake(): void {
    for (const end of this.waiting) end();
  }
}
