import { type Batch, NO_TIME } from "../packet/batch.js";
import { ChecksumState, verifyHeader, verifyTransport } from "../packet/checksum.js";
import { endsWithFrameCheck, FRAME_CHECK } from "../packet/crc.js";
import { EtherType } from "../packet/ethernet.js";
import { Layers } from "../packet/layers.js";
import { isDecodable, LinkType, linkTypeName } from "../packet/link-types.js";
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

type Kind = [describe: (worst: number, mtu: number) => string, cure: string | ((worst: number) => string)];

/** The link types that a capture with the wrong label is most often of. */
const LIKELY_LINK_TYPES = [
  LinkType.Raw,
  LinkType.Ethernet,
  LinkType.Wifi,
  LinkType.Radiotap,
  LinkType.Cooked,
  LinkType.Cooked2,
  LinkType.Null,
];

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
  unknownLinkType: [
    (linkType) => `of link type ${linkType}, which is not known, so edits and conversion cannot see into them`,
    "replay --no-convert sends them as they are; merge -T relabels them, if the label is wrong",
  ],
  mislabelled: [
    (linkType) => `that look like ${linkTypeName(linkType)}, whatever the file says`,
    (linkType) => `merge -T ${linkType} relabels them`,
  ],
  frameCheck: [
    () => "ending in a frame check sequence",
    "rewrite --efcs; replay leaves it off by itself only where the file declares it",
  ],
  fileCutShort: [() => "cut off or damaged in the file", "merge --skip-damaged keeps the whole packets"],
} satisfies Record<string, Kind>;

export class Troubles {
  private readonly found = new Map<Trouble["kind"], { packets: number; firstPacket: number; worst: number }>();
  private seconds = NO_TIME;
  private nanos = 0;
  private decoded = 0;
  private readonly other = new Layers();

  constructor(private readonly mtu: number) {}

  inspect(batch: Batch, index: number, packet: Layers): void {
    const number = batch.number[index];
    const linkType = batch.linkType[index];
    const carried = packet.linkPayload === NONE ? 0 : packet.end - packet.linkPayload;
    const isEthernet = linkType === LinkType.Ethernet;
    const frameCheck =
      batch.frameCheck[index] || (isEthernet && endsWithFrameCheck(packet, packet.start) ? FRAME_CHECK : 0);
    if (frameCheck > 0) this.note("frameCheck", number);
    if (isEthernet ? exceedsMtu(batch, index, this.mtu + frameCheck) : carried > this.mtu + frameCheck)
      this.note("oversize", number, batch.length[index]);
    if (batch.length[index] < batch.wireLength[index]) this.note("truncated", number);
    if (!isDecodable(linkType)) this.note("unknownLinkType", number, linkType);
    else if (!isEthernet) this.note(packet.linkPayload !== NONE ? "otherLinkType" : "unconvertible", number);
    if (packet.version === 0 && packet.etherType !== EtherType.Arp) this.tryOtherLinkTypes(batch, index);
    else if (packet.version === 0 || packet.ipEnd <= packet.wireEnd) this.decoded++;
    else this.tryOtherLinkTypes(batch, index);
    if (packet.version !== 0) {
      if (verifyHeader(packet) === ChecksumState.Bad || verifyTransport(packet) === ChecksumState.Bad)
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
    // A stray frame may look like anything; a wrong label spoils most of them.
    if ((this.found.get("mislabelled")?.packets ?? 0) <= this.decoded) this.found.delete("mislabelled");
    return [...this.found].map(([kind, { packets, firstPacket, worst }]) => {
      const [describe, cure]: Kind = KINDS[kind];
      return {
        kind,
        packets,
        firstPacket,
        what: describe(worst, this.mtu),
        cure: typeof cure === "string" ? cure : cure(worst),
      };
    });
  }

  private tryOtherLinkTypes(batch: Batch, index: number): void {
    const likelier = LIKELY_LINK_TYPES.find((linkType) => {
      const other = this.other.locateAs(batch, index, linkType);
      if (other.version === 0 || linkType === batch.linkType[index] || other.ipEnd > other.wireEnd) return false;
      return other.version === 4
        ? verifyHeader(other) === ChecksumState.Good
        : other.wireEnd - other.ipEnd <= FRAME_CHECK;
    });
    if (likelier !== undefined) this.note("mislabelled", batch.number[index], likelier);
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
