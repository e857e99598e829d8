import type { Tally } from "../base/warnings.js";
import { plural } from "../base/words.js";
import { Batch, Side } from "../packet/batch.js";
import { Protocol } from "../packet/ip.js";
import { Layers } from "../packet/layers.js";
import { Fragment } from "../packet/outcome.js";
import { Defragmenter } from "../reassembly/defragmenter.js";
import type { EditCounts, Stage } from "./edit.js";

/** For --udp: leaves only whole UDP datagrams. One that was fragmented takes the place of its last fragment. */
export class UdpDatagrams implements Stage {
  private readonly packet = new Layers();
  private readonly defragmenter = new Defragmenter();
  private readonly joined = new Batch();
  private readonly others: Tally;

  constructor(private readonly editCounts: EditCounts) {
    this.others = editCounts.tally((frames) => `--udp left out what is not UDP: ${frames}`);
  }

  run(batch: Batch): Batch {
    const { joined } = this;
    let copied = 0;
    joined.clear();
    for (let index = 0; index < batch.count; index++) {
      const packet = this.packet.locate(batch, index);
      const isUdp = packet.version !== 0 && packet.protocol === Protocol.Udp;
      if (isUdp && packet.fragment === Fragment.No) continue;
      const whole = isUdp ? this.defragmenter.add(batch, index, packet) : undefined;
      if (!isUdp) this.others.add(batch.number[index]);
      if (whole) {
        for (; copied < index; copied++) joined.addCopy(batch, copied);
        joined.addCopy(whole, 0);
      }
      batch.side[index] = Side.None;
    }
    const result = joined.count === 0 ? batch : joined;
    for (; result === joined && copied < batch.count; copied++) joined.addCopy(batch, copied);
    result.compact();
    return result;
  }

  finish(): void {
    this.defragmenter.finish();
    const { abandoned } = this.defragmenter;
    if (abandoned > 0)
      this.editCounts.warn(`--udp left out ${plural(abandoned, "datagram")} whose fragments are not all there`);
  }
}
