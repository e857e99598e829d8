import type { Tally } from "../base/warnings.js";
import {
  adjustChecksum,
  ChecksumState,
  checksumField,
  fillHeader,
  fillTransport,
  fold,
  hasPartialChecksum,
  longDelta,
  verifyHeader,
  verifyTransport,
} from "../packet/checksum.js";
import { Protocol } from "../packet/ip.js";
import { Ipv4 } from "../packet/ipv4.js";
import { Ordinary } from "../packet/ordinary.js";
import { NONE } from "../packet/outcome.js";
import { Tcp } from "../packet/tcp.js";
import { hasTunnelPort } from "../packet/tunnels.js";
import { Udp } from "../packet/udp.js";
import { End } from "./address-maps.js";
import { AddressEdit } from "./addresses.js";
import type { EditCounts, EditedPacket, PacketEdit } from "./edit.js";
import { applyAll } from "./in-place.js";
import { Inside } from "./inside.js";
import { PortMap } from "./ports.js";
import type { Unreached } from "./unreached.js";

/** Verifying a checksum reads the whole packet, so after this many only a sample is verified. */
const VERIFIED_IN_FULL = 32_768;
const SAMPLE_STEP = 64;
/** The top three bits of 224.0.0.0 and all above. */
const MULTICAST_OR_RESERVED = 7;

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
  /** Set if they are all the edits that there are. */
  private readonly addresses: AddressEdit | undefined;
  private readonly ports: PortMap | undefined;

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
    if (edits.every((edit) => edit instanceof AddressEdit || edit instanceof PortMap)) {
      this.addresses = edits.find((edit) => edit instanceof AddressEdit);
      this.ports = edits.find((edit) => edit instanceof PortMap);
    }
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

  /** It leaves to `apply` all that may be a tunnel, multicast, a partial checksum, or due to be verified. */
  applyOrdinary(packet: EditedPacket, start: number, protocol: number): boolean {
    const { addresses, ports } = this;
    if ((!addresses && !ports) || this.edited < VERIFIED_IN_FULL) return false;
    const { view } = packet;
    const transport = start + Ordinary.transport;
    const size = view.getUint16(start + Ordinary.length) - Ipv4.size;
    const source = view.getInt32(start + Ordinary.source);
    const destination = view.getInt32(start + Ordinary.destination);
    const both = view.getInt32(transport);
    const isUdp = protocol === Protocol.Udp;
    const field = transport + (isUdp ? Udp.checksum : Tcp.checksum);
    const checksum = view.getUint16(field);
    const sum = longDelta(0, source) + longDelta(0, destination);
    if (destination >>> 29 === MULTICAST_OR_RESERVED || checksum === fold(sum + protocol + size)) return false;
    if (isUdp && (hasTunnelPort(both) || this.unreached?.seesIpInUdp(packet, transport, transport + size)))
      return false;

    packet.matched = false;
    const newBoth = ports ? (ports.map(packet, both >>> 16) << 16) | ports.map(packet, both & 0xffff) : both;
    const newSource = addresses ? addresses.mapped(packet, source, End.Source) : source;
    const newDestination = addresses ? addresses.mapped(packet, destination, End.Destination) : destination;
    if (!packet.matched) return true;
    if (newDestination >>> 29 === MULTICAST_OR_RESERVED || (this.edited + 1) % SAMPLE_STEP === 0) return false;
    this.edited++;
    view.setInt32(start + Ordinary.source, newSource);
    view.setInt32(start + Ordinary.destination, newDestination);
    view.setInt32(transport, newBoth);
    const delta = longDelta(0, newSource) + longDelta(0, newDestination) - sum;
    adjustChecksum(view, start + Ordinary.checksum, delta);
    if (isUdp && checksum === 0) return true;
    adjustChecksum(view, field, delta + longDelta(both, newBoth));
    if (isUdp && view.getUint16(field) === 0) view.setUint16(field, 0xffff);
    return true;
  }

  private verify(packet: EditedPacket): void {
    if (this.wrong && (verifyHeader(packet) === ChecksumState.Bad || verifyTransport(packet) === ChecksumState.Bad))
      this.wrong.add(packet.number);
  }
}
