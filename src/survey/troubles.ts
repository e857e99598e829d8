import { type Batch, NO_TIME } from "../packet/batch.js";
import { Verdict, verifyHeader, verifyTransport } from "../packet/checksum.js";
import type { Layers } from "../packet/layers.js";
import { isDecodable, LinkType } from "../packet/link-types.js";
import { NONE } from "../packet/outcome.js";
import { exceedsMtu } from "../wire/injector.js";

const LONG_GAP = 10;

/** Something in a capture that would trouble a replay. */
export interface Trouble {
  kind: keyof typeof KINDS;
  packets: number;
  firstPacket: number;
  what: string;
  cure: string;
}

/** For each kind: its description, given the worst case and the MTU, and its cure. */
const KINDS = {
  oversize: [(largest, mtu) => `longer than an MTU of ${mtu} allows (the largest is ${largest})`, "replay --mtu-fit"],
  truncated: [() => "cut at capture", "replay-edit --fixlen=pad (or trunc, del)"],
  badChecksum: [() => "with a wrong checksum, as offloading leaves them", "replay-edit --fixcsum"],
  badLength: [() => "with an IP length beyond the frame", "replay-edit --fixhdrlen"],
  timeJump: [
    (longest) => `after a gap of over ${LONG_GAP} s (the longest is ${longest.toFixed(1)} s)`,
    "replay --maxsleep=1000",
  ],
  timeBackwards: [() => "stamped earlier than the packet before", "merge --sort"],
  otherLinkType: [() => "not Ethernet", "replay converts them by itself; rewrite --dlt=enet converts the file"],
  unconvertible: [() => "with nothing that Ethernet can carry", "replay-edit --skip-soft-errors"],
  fileCutShort: [() => "cut off or damaged in the file", "merge --skip-damaged keeps the whole packets"],
} satisfies Record<string, [(worst: number, mtu: number) => string, string]>;

export class Troubles {
  private readonly found = new Map<Trouble["kind"], { packets: number; firstPacket: number; worst: number }>();
  private seconds = NO_TIME;
  private nanos = 0;

  constructor(private readonly mtu: number) {}

  inspect(batch: Batch, index: number, packet: Layers): void {
    const number = batch.number[index];
    const linkType = batch.linkType[index];
    const carried = packet.linkPayload === NONE ? 0 : packet.end - packet.linkPayload;
    if (linkType === LinkType.Ethernet ? exceedsMtu(batch, index, this.mtu) : carried > this.mtu)
      this.note("oversize", number, batch.length[index]);
    if (batch.length[index] < batch.wireLength[index]) this.note("truncated", number);
    if (linkType !== LinkType.Ethernet)
      this.note(isDecodable(linkType) && packet.linkPayload !== NONE ? "otherLinkType" : "unconvertible", number);
    if (packet.version !== 0) {
      if (verifyHeader(packet) === Verdict.Bad || verifyTransport(packet) === Verdict.Bad)
        this.note("badChecksum", number);
      if (packet.ipEnd > packet.wireEnd) this.note("badLength", number);
    }
    if (batch.seconds[index] === NO_TIME) return;
    const gap =
      this.seconds === NO_TIME ? 0 : batch.seconds[index] - this.seconds + (batch.nanos[index] - this.nanos) / 1e9;
    if (gap > LONG_GAP) this.note("timeJump", number, gap);
    else if (gap < 0) this.note("timeBackwards", number);
    this.seconds = batch.seconds[index];
    this.nanos = batch.nanos[index];
  }

  list(fileCutShort: boolean, wholePackets: number): Trouble[] {
    if (fileCutShort) this.note("fileCutShort", wholePackets + 1);
    return [...this.found].map(([kind, { packets, firstPacket, worst }]) => {
      const [describe, cure]: [(worst: number, mtu: number) => string, string] = KINDS[kind];
      return { kind, packets, firstPacket, what: describe(worst, this.mtu), cure };
    });
  }

  private note(kind: Trouble["kind"], packetNumber: number, size = 0): void {
    const entry = this.found.get(kind);
    if (!entry) this.found.set(kind, { packets: 1, firstPacket: packetNumber, worst: size });
    else {
      entry.packets++;
      entry.worst = Math.max(entry.worst, size);
    }
  }
}
