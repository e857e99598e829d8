import { networkInterfaces } from "node:os";
import { PcapdeckError } from "../base/errors.js";
import type { Warn } from "../base/warnings.js";
import { plural } from "../base/words.js";
import { canReread } from "../io/byte-source.js";
import { CaptureReader } from "../io/reader.js";
import type { Batch } from "../packet/batch.js";
import type { Filter } from "../wire/filter.js";

/** Packets, already opened. An interface gives empty batches while it is quiet. */
export interface PacketSource {
  /** Whether the packets are being captured now, so that someone may be watching the output. */
  live: boolean;
  batches: AsyncIterable<Batch>;
  close(): void;
}

interface PacketSourceOptions {
  filter?: Filter;
  signal: AbortSignal;
  warn: Warn;
}

const QUIET_MS = 100;
/** A pipe whose first packet is this new comes from a running capture. An older one is read as a file is. */
const FRESH_SECONDS = 300;

/** Reads captures one after the other, as one: a connection may go on in the next. */
export async function openFiles(paths: readonly string[], options: PacketSourceOptions): Promise<PacketSource> {
  const { filter, signal, warn } = options;
  const first = await CaptureReader.open(paths[0], { warn, signal });
  let live = false;
  try {
    const batch = await first.peek();
    if (batch?.count) {
      filter?.prepare(batch.linkType[0]);
      live = !canReread(paths[0]) && Math.abs(Date.now() / 1000 - batch.seconds[0]) < FRESH_SECONDS;
    }
  } catch (error) {
    first.close();
    throw error;
  }
  async function* batches(): AsyncGenerator<Batch> {
    for (const [index, path] of paths.entries()) {
      if (signal.aborted) break;
      const reader = index === 0 ? first : await CaptureReader.open(path, { warn, signal });
      try {
        for (let batch = await reader.read(); batch; batch = await reader.read()) yield batch;
      } finally {
        reader.close();
      }
    }
    if (signal.aborted && !live)
      throw new PcapdeckError("interrupted before the end of the input; the flows so far are kept");
  }
  return { live, batches: batches(), close: () => first.close() };
}

export async function openLive(
  name: string,
  promiscuous: boolean,
  options: PacketSourceOptions,
): Promise<PacketSource> {
  const { openListener } = await import("../wire/open-listener.js");
  const listener = await openListener(name, { outgoing: true, promiscuous, warn: options.warn });
  try {
    options.filter?.prepare(listener.link.linkType);
  } catch (error) {
    listener.close();
    throw error;
  }
  async function* batches(): AsyncGenerator<Batch> {
    while (!options.signal.aborted) {
      await listener.readable(QUIET_MS);
      yield listener.read();
      // A busy interface is always readable, and signals need a turn of the event loop.
      await new Promise(setImmediate);
    }
    const deadline = performance.now() + 3 * QUIET_MS;
    await listener.readable(QUIET_MS);
    for (let batch = listener.read(); batch.count > 0 && performance.now() < deadline; batch = listener.read())
      yield batch;
    const drops = listener.drops();
    if (drops > 0) options.warn(`the kernel dropped ${plural(drops, "frame")} that were not read in time`);
  }
  return { live: true, batches: batches(), close: () => listener.close() };
}

/** The first interface that is up and has an address, loopback aside. */
export function defaultInterface(): string {
  const found = Object.entries(networkInterfaces()).find(([, addresses]) =>
    addresses?.some(({ internal }) => !internal),
  );
  if (!found) throw new PcapdeckError("no interface has an address. Name one with -i, or a capture with -r");
  return found[0].split(":")[0];
}
