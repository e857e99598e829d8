import type { Tally } from "../base/warnings.js";
import {
  ChecksumState,
  checksumField,
  fillHeader,
  fillTransport,
  hasPartialChecksum,
  verifyHeader,
  verifyTransport,
} from "../packet/checksum.js";
import { Ipv4 } from "../packet/ipv4.js";
import { NONE } from "../packet/outcome.js";
import type { EditCounts, EditedPacket, PacketEdit } from "./edit.js";
import { applyAll } from "./in-place.js";
import { Inside } from "./inside.js";
import type { Unreached } from "./unreached.js";

/** Verifying a checksum reads the whole packet, so after this many only a sample is verified. */
const VERIFIED_IN_FULL = 32_768;
const SAMPLE_STEP = 64;

export interface DeepSettings {
  tunnels: boolean;
  /** Absent if no edit is about addresses or ports. */
  unreached: Unreached | undefined;
  /** Whether any edit is meant for the hosts inside tunnels. */
  editsTunnels: boolean;
  /** --fixcsum follows. */
  repairs: boolean;
}

/** The edits that reach every header of a packet. Inner packets go first, while the outer ports still show a tunnel. */
export class AddressAndPortEdits implements PacketEdit {
  private readonly inside: Inside;
  private readonly unreached: Unreached | undefined;
  private readonly wrong: Tally | undefined;
  private edited = 0;

  constructor(
    private readonly edits: readonly PacketEdit[],
    { tunnels, unreached, editsTunnels, repairs }: DeepSettings,
    editCounts: EditCounts,
  ) {
    this.inside = new Inside(edits, {
      quotes: true,
      tunnels,
      completes: unreached !== undefined,
      unreached: tunnels && editsTunnels ? unreached : undefined,
    });
    this.unreached = unreached;
    const describe = (frames: string): string =>
      `wrong checksums stay wrong in ${this.edited > VERIFIED_IN_FULL ? "at least " : ""}${frames}, which a receiver drops. --fixcsum mends them`;
    this.wrong = unreached && !repairs ? editCounts.tally(describe) : undefined;
  }

  apply(packet: EditedPacket): void {
    if (packet.version === 0) {
      this.unreached?.inspectFrame(packet);
      applyAll(this.edits, packet);
      return;
    }
    const partial = this.unreached && hasPartialChecksum(packet) ? packet.view.getUint16(checksumField(packet)) : NONE;
    // Some hosts leave the IPv4 header's checksum to the NIC as well, at 0.
    const headerOpen =
      partial !== NONE && packet.version === 4 && packet.view.getUint16(packet.network + Ipv4.checksum) === 0;
    packet.matched = false;
    this.inside.apply(packet);
    applyAll(this.edits, packet);
    if (partial !== NONE && (packet.matched || packet.view.getUint16(checksumField(packet)) !== partial)) {
      fillTransport(packet);
      if (headerOpen) fillHeader(packet);
    }
    if (packet.matched && (++this.edited <= VERIFIED_IN_FULL || this.edited % SAMPLE_STEP === 0)) this.verify(packet);
  }

  private verify(packet: EditedPacket): void {
    if (this.wrong && (verifyHeader(packet) === ChecksumState.Bad || verifyTransport(packet) === ChecksumState.Bad))
      this.wrong.add(packet.number);
  }
}
