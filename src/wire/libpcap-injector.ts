import { closeSync, openSync } from "node:fs";
import { causeOf, PcapdeckError } from "../base/errors.js";
import type { Batch } from "../packet/batch.js";
import { Bytes, copyBytes } from "../packet/bytes.js";
import { LinkType } from "../packet/link-types.js";
import { type CapHandle, capLibrary } from "./cap.js";
import { type Injector, permissionDenied, Refusal } from "./injector.js";
import { hasLinuxSockets, libc } from "./libc.js";
import type { Link } from "./links.js";

const LINK_TYPES: Record<string, number> = {
  NULL: LinkType.Null,
  ETHERNET: LinkType.Ethernet,
  IEEE802_11_RADIO: LinkType.Radiotap,
  RAW: LinkType.Raw,
};

/** `cap` gives only the text of an error: glibc's, musl's, the BSDs' or Npcap's. */
const REFUSALS: readonly (readonly [RegExp, number])[] = [
  [/buffer space|memory/i, Refusal.NoBuffers],
  [/temporarily unavailable|try again|interrupted/i, Refusal.Again],
  [/too (long|large)/i, Refusal.TooLong],
  [/network is down|no such device|not configured|removed/i, Refusal.Down],
  [/invalid argument/i, Refusal.Unfit],
];

/** A handle always captures too. No packet is shorter than nothing, so this filter lets none in. */
const NO_PACKET = "len = 0";

export function openCap(
  link: Link,
  filter: string,
  bufferSize: number,
  buffer: Buffer,
): { handle: CapHandle; linkType: number | undefined } {
  const handle = new (capLibrary().Cap)();
  try {
    return { handle, linkType: LINK_TYPES[silently(() => handle.open(link.name, filter, bufferSize, buffer))] };
  } catch (error) {
    if (/permi/i.test(causeOf(error))) throw permissionDenied(link);
    throw new PcapdeckError(`cannot open ${link.name}: ${causeOf(error)}`);
  }
}

/** `cap` prints a needless warning for an interface without an IPv4 address, straight to descriptor 2. */
function silently<Result>(step: () => Result): Result {
  if (!hasLinuxSockets) return step();
  const [saved, nowhere] = [libc().dup(2), openSync("/dev/null", "w")];
  libc().dup2(nowhere, 2);
  try {
    return step();
  } finally {
    libc().dup2(saved, 2);
    libc().close(saved);
    closeSync(nowhere);
  }
}

/** libpcap's pcap_sendpacket, one packet a call. It works wherever libpcap does. */
export class LibpcapInjector implements Injector {
  readonly method = "libpcap";
  readonly link: Link;
  private readonly handle: CapHandle;
  /** `cap` sends from the start of a buffer, so each packet is copied here. */
  private scratch = new Bytes(Buffer.alloc(1 << 16));
  /** `cap` keeps a bare pointer to this. */
  private readonly receiveBuffer = Buffer.alloc(1 << 16);

  constructor(link: Link) {
    const { handle, linkType } = openCap(link, NO_PACKET, 1 << 18, this.receiveBuffer);
    this.handle = handle;
    this.link = { ...link, linkType };
  }

  send(batch: Batch, from: number, to: number): number {
    for (let index = from; index < to; index++) {
      const length = batch.length[index];
      if (length > this.scratch.data.length) this.scratch = new Bytes(Buffer.alloc(length));
      copyBytes(batch, batch.offset[index], this.scratch, 0, length);
      try {
        this.handle.send(this.scratch.data, length);
      } catch (error) {
        return index > from ? index - from : this.refusal(causeOf(error));
      }
    }
    return to - from;
  }

  /** libpcap does not tell. Packets in a kernel queue still leave after the handle is closed. */
  queued(): number {
    return 0;
  }

  close(): void {
    this.handle.close();
  }

  private refusal(message: string): number {
    const known = REFUSALS.find(([pattern]) => pattern.test(message));
    if (!known) throw new PcapdeckError(`cannot send on ${this.link.name}: ${message}`);
    return known[1];
  }
}
