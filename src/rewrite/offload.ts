import {
  ChecksumState,
  fillHeader,
  fillTransport,
  hasPartialChecksum,
  verifyHeader,
  verifyTransport,
} from "../packet/checksum.js";
import { fillSctp, isWholeSctp, storedSctpChecksum } from "../packet/crc.js";
import { Ipv4 } from "../packet/ipv4.js";
import type { Layers } from "../packet/layers.js";

/**
 * Finishes the checksums that the sending host left to its NIC. True if there was one. With `zeros`, that includes
 * the IPv4 header's and SCTP's, which offload leaves at 0.
 */
export function completeChecksums(packet: Layers, zeros = false): boolean {
  if (packet.version === 0) return false;
  const header =
    zeros &&
    packet.version === 4 &&
    packet.view.getUint16(packet.network + Ipv4.checksum) === 0 &&
    verifyHeader(packet) === ChecksumState.Bad;
  if (header) fillHeader(packet);
  if (hasPartialChecksum(packet) && verifyTransport(packet) === ChecksumState.Bad) return fillTransport(packet);
  if (!zeros || !isWholeSctp(packet) || storedSctpChecksum(packet) !== 0) return header;
  fillSctp(packet);
  return true;
}
