import { describeFrames } from "../base/warnings.js";
import { plural } from "../base/words.js";
import { MAX_NESTING } from "../packet/inner.js";
import { Protocol } from "../packet/ip.js";
import { isExtension } from "../packet/ipv6.js";
import { Layers } from "../packet/layers.js";
import { Outcome } from "../packet/outcome.js";
import { Tcp, tcpHeaderSize } from "../packet/tcp.js";
import { locateTunnelled } from "../packet/tunnels.js";

class Frames {
  count = 0;
  firstPacket = 0;
  shortest = Number.POSITIVE_INFINITY;

  add({ start, end }: Layers, number: number): void {
    if (this.count++ === 0) this.firstPacket = number;
    this.shortest = Math.min(this.shortest, end - start);
  }
}

/** Counts the frames whose data reassembly cannot reach, so that a tool can say why it found less than there was. */
export class Unread {
  private readonly tunnelled = new Frames();
  private readonly cut = new Frames();
  /** Cut, with no sign of wanted data. The start of a tunnel looks like this. */
  private readonly otherCut = new Frames();
  private readonly inner = [new Layers(), new Layers()];

  constructor(private readonly wantsUdp: boolean) {}

  /** `isChosen` is the filter's word. It does not count where the filter could not see the ports. */
  inspect(packet: Layers, number: number, isChosen: boolean): void {
    if (this.hidesData(packet)) this.tunnelled.add(packet, number);
    if (packet.outcome !== Outcome.CutShort || packet.wireEnd <= packet.end) return;
    if (!isChosen && packet.hasPorts) return;
    (this.lostData(packet) ? this.cut : this.otherCut).add(packet, number);
  }

  /** Sentences for warnings. `found` is how much the caller got of what it was after. */
  reasons(found: "nothing" | "some" | "all"): string[] {
    const reasons: string[] = [];
    if (this.tunnelled.count > 0) {
      const what = this.wantsUdp ? "TCP or UDP" : "TCP";
      reasons.push(
        `${what} is inside a tunnel in ${describeFrames(this.tunnelled)}, and tunnels are not opened. ` +
          "Capture outside the tunnel, or strip its headers first",
      );
    }
    const cut = this.cut.count === 0 && found === "nothing" ? this.otherCut : this.cut;
    if (cut.count > 0 && found !== "all") {
      reasons.push(
        `a snap length of ${plural(cut.shortest, "byte")} cut ${describeFrames(cut)} short. ` +
          "Capture whole packets, as with tcpdump -s 0",
      );
    }
    return reasons;
  }

  private isWanted({ protocol }: Layers): boolean {
    return protocol === Protocol.Tcp || (this.wantsUdp && protocol === Protocol.Udp);
  }

  private hidesData(packet: Layers): boolean {
    let innermost = packet;
    for (let depth = 0; depth < MAX_NESTING && locateTunnelled(innermost, this.inner[depth & 1]); depth++)
      innermost = this.inner[depth & 1];
    return innermost !== packet && this.isWanted(innermost);
  }

  private lostData(packet: Layers): boolean {
    if (packet.version === 0 || isExtension(packet.protocol)) return true;
    if (packet.protocol !== Protocol.Tcp || !packet.hasTransport(Tcp.size)) return this.isWanted(packet);
    // A segment without data has lost only options.
    return packet.transport + tcpHeaderSize(packet) < packet.ipEnd;
  }
}
