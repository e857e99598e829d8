import { adjustTransport, setLong } from "../packet/checksum.js";
import { optionSize } from "../packet/ip.js";
import { Protocol, Tcp, TcpFlag } from "../packet/protocols.js";
import type { Ledger, Packet, PacketEdit, Rule } from "./edit.js";
import { SeedSequence } from "./seeded.js";

const SELECTIVE_ACK = 5;

/** Shifts sequence numbers, and the acknowledgements that refer to them, by one seeded amount. */
export class SequenceShift implements PacketEdit {
  private readonly amount: number;
  private readonly rule: Rule;

  constructor(seed: number, ledger: Ledger) {
    this.amount = new SeedSequence(seed).fifthDraw();
    this.rule = ledger.rule("--tcp-sequence");
  }

  apply(packet: Packet): void {
    // An ICMP error may quote no more than the ports and the sequence number.
    if (packet.protocol !== Protocol.Tcp || !packet.hasTransport(Tcp.sequence + 4)) return;
    const { view, transport } = packet;
    let delta = this.shift(view, transport + Tcp.sequence);
    if (packet.hasTransport(Tcp.flags + 1)) {
      const bareSyn = (view.getUint8(transport + Tcp.flags) & (TcpFlag.Syn | TcpFlag.Ack)) === TcpFlag.Syn;
      if (!bareSyn) delta += this.shift(view, transport + Tcp.acknowledgement);
      delta += this.shiftSelective(packet);
    }
    adjustTransport(packet, delta);
    this.rule.hit(packet);
  }

  private shiftSelective({ view, transport, payloadEnd }: Packet): number {
    const end = Math.min(transport + (view.getUint8(transport + Tcp.dataOffset) >> 4) * 4, payloadEnd);
    let delta = 0;
    for (
      let at = transport + Tcp.size, size = optionSize(view, at, end);
      size > 0;
      at += size, size = optionSize(view, at, end)
    ) {
      if (view.getUint8(at) !== SELECTIVE_ACK) continue;
      // Words at odd offsets enter the sum with their bytes swapped, which multiplies them by 256.
      for (let edge = at + 2; edge + 4 <= at + size; edge += 4)
        delta += this.shift(view, edge) * ((edge - transport) & 1 ? 256 : 1);
    }
    return delta;
  }

  private shift(view: DataView, at: number): number {
    return setLong(view, at, (view.getInt32(at) + this.amount) | 0);
  }
}
