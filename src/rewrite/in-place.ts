import type { Batch } from "../packet/batch.js";
import { crc32 } from "../packet/crc.js";
import { ordinaryProtocol } from "../packet/ordinary.js";
import { NONE } from "../packet/outcome.js";
import { EditedPacket, type PacketEdit, type Stage } from "./edit.js";

/** Locates each packet's layers once and runs the edits over it. */
export class InPlace implements Stage {
  private readonly packet = new EditedPacket();

  constructor(private readonly edits: readonly PacketEdit[]) {}

  run(batch: Batch): Batch {
    const { packet } = this;
    packet.batch = batch;
    packet.share(batch);
    const only = this.edits.length === 1 && this.edits[0].applyOrdinary ? this.edits[0] : undefined;
    for (let index = 0; index < batch.count; index++) {
      packet.index = index;
      packet.side = batch.side[index];
      packet.serial = (packet.serial + 1) & 0x3fffffff;
      const protocol = only ? ordinaryProtocol(batch, index) : 0;
      if (protocol !== 0 && only?.applyOrdinary?.(packet, batch.offset[index], protocol)) continue;
      packet.locate(batch, index);
      if (packet.checkedFrame === NONE) applyAll(this.edits, packet);
      else this.editCheckedFrame(packet);
    }
    batch.compact();
    return batch;
  }

  /** Keeps an 802.11 frame check sequence as right, or as wrong, as it was. */
  private editCheckedFrame(packet: EditedPacket): void {
    const { data, view, checkedFrame } = packet;
    const error = view.getInt32(packet.end, true) ^ crc32(data, checkedFrame, packet.end);
    applyAll(this.edits, packet);
    view.setInt32(packet.end, crc32(data, checkedFrame, packet.end) ^ error, true);
  }
}

export function applyAll(edits: readonly PacketEdit[], packet: EditedPacket): void {
  for (let index = 0; index < edits.length; index++) edits[index].apply(packet);
}
