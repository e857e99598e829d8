import { type Batch, Side } from "../packet/batch.js";
import { adjustTransport, checksumField, sumWords } from "../packet/checksum.js";
import { crc32 } from "../packet/crc.js";
import { locateQuote, locateTunnelled, MAX_NESTING } from "../packet/inner.js";
import { NONE } from "../packet/outcome.js";
import { Protocol } from "../packet/protocols.js";
import { Packet, type PacketEdit, type Stage } from "./edit.js";

/** Locates each packet's layers once and runs the edits over it. */
export class InPlace implements Stage {
  private readonly packet = new Packet();

  constructor(private readonly edits: readonly PacketEdit[]) {}

  run(batch: Batch): Batch {
    const { packet } = this;
    packet.batch = batch;
    for (let index = 0; index < batch.count; index++) {
      packet.locate(batch, index);
      packet.index = index;
      packet.side = batch.side[index];
      packet.serial = (packet.serial + 1) & 0x3fffffff;
      if (packet.checkedFrame === NONE) applyAll(this.edits, packet);
      else this.editCheckedFrame(packet);
    }
    batch.compact();
    return batch;
  }

  /** Keeps an 802.11 frame check sequence as right, or as wrong, as it was. */
  private editCheckedFrame(packet: Packet): void {
    const { data, view, checkedFrame } = packet;
    const error = view.getInt32(packet.end, true) ^ crc32(data, checkedFrame, packet.end);
    applyAll(this.edits, packet);
    view.setInt32(packet.end, crc32(data, checkedFrame, packet.end) ^ error, true);
  }
}

function applyAll(edits: readonly PacketEdit[], packet: Packet): void {
  for (let index = 0; index < edits.length; index++) edits[index].apply(packet);
}

/** Runs edits over the packets inside a packet, and follows their changes in its checksum. */
export class Inside implements PacketEdit {
  private readonly inner = new Packet();
  private deeper: Inside | undefined;

  constructor(
    private readonly edits: readonly PacketEdit[],
    private readonly reach: { quotes: boolean; tunnels: boolean },
    private readonly depth = 1,
  ) {}

  apply(outer: Packet): void {
    if (outer.protocol !== Protocol.Tcp) this.enter(outer);
  }

  private enter(outer: Packet): void {
    const { inner, reach } = this;
    const quoted = reach.quotes && locateQuote(outer, inner);
    if (!quoted && !(reach.tunnels && locateTunnelled(outer, inner))) return;
    inner.batch = outer.batch;
    inner.index = outer.index;
    inner.serial = outer.serial;
    inner.quoted = quoted || outer.quoted;
    inner.tunnelled = !quoted || outer.tunnelled;
    // A quoted packet was going the other way, and is edited as it was then.
    inner.side = quoted === (outer.side === Side.Primary) ? Side.Secondary : Side.Primary;

    const { view, transport, payloadEnd } = outer;
    const field = checksumField(outer);
    const before = field === NONE ? 0 : sumWords(view, transport, payloadEnd);
    if (this.depth < MAX_NESTING) {
      this.deeper ??= new Inside(this.edits, reach, this.depth + 1);
      this.deeper.apply(inner);
    }
    applyAll(this.edits, inner);
    if (field !== NONE) adjustTransport(outer, sumWords(view, transport, payloadEnd) - before);
  }
}
