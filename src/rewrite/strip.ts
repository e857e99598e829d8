import { parseChoice } from "../base/numbers.js";
import type { Warn } from "../base/warnings.js";
import { Tally } from "../base/warnings.js";
import type { ReadStage } from "../io/read-stage.js";
import type { Batch } from "../packet/batch.js";
import { EtherType, isVlanTag } from "../packet/ethernet.js";
import { Layers } from "../packet/layers.js";
import { LinkType } from "../packet/link-types.js";
import { NONE } from "../packet/outcome.js";
import { afterLabels, isMpls, pseudowireFrame } from "../packet/pseudowire.js";
import { renewFrameCheck } from "./frame-checks.js";

const SHIMS = ["vlan", "mpls", "pppoe"] as const;
export type Shim = (typeof SHIMS)[number];
const TAG_SIZE = 4;

export function parseShims(text: string): Shim[] {
  return text.split(",").map((word) => parseChoice(word, SHIMS));
}

/** --strip: takes tags, labels and PPPoE out from between the link header and what it carries. */
export class ShimRemoval implements ReadStage {
  private readonly packet = new Layers();
  private readonly unseen: Set<Shim>;
  private readonly pseudowires = new Tally(
    (frames) => `--strip=mpls left ${frames} of pseudowires unchanged. --decap unwraps those`,
  );

  constructor(
    private readonly shims: readonly Shim[],
    private readonly warn: Warn,
  ) {
    this.unseen = new Set(shims);
  }

  run(batch: Batch): Batch {
    for (let index = 0; index < batch.count; index++) {
      const packet = this.packet.locate(batch, index);
      if (packet.linkPayload !== NONE && packet.linkPayload !== packet.network) this.strip(batch, index, packet);
    }
    return batch;
  }

  finish(name: string): void {
    for (const shim of this.unseen) this.warn(`--strip=${shim} matched no packet in ${name}`);
    this.pseudowires.report(this.warn);
  }

  private strip(batch: Batch, index: number, packet: Layers): void {
    const { view, data, start, end, linkPayload, linkProtocol } = packet;
    const linkField = batch.linkType[index] === LinkType.Cooked2 ? start : linkPayload - 2;
    if (linkField < start || view.getUint16(linkField) !== linkProtocol || packet.checkedFrame !== NONE) return;
    let type = linkProtocol;
    let at = linkPayload;
    for (; isVlanTag(type) && at + TAG_SIZE <= end; at += TAG_SIZE) type = view.getUint16(at + 2);
    const stripsTags = at > linkPayload && this.takes("vlan");
    // What stays in front, and its last field, which names what follows.
    const [keptEnd, field] = stripsTags || at === linkPayload ? [linkPayload, linkField] : [at, at - 2];
    if (this.stripsToIp(batch.number[index], packet, type, at)) [type, at] = [packet.etherType, packet.network];
    const removed = at - keptEnd;
    if (removed === 0) return;
    view.setUint16(field, type);
    data.copyWithin(start + removed, start, keptEnd);
    const wasWhole = batch.length[index] >= batch.wireLength[index];
    const frameCheck = batch.frameCheck[index];
    batch.offset[index] += removed;
    batch.wireLength[index] = Math.max(batch.length[index], batch.wireLength[index]) - removed - frameCheck;
    batch.length[index] = Math.min(batch.length[index] - removed, batch.wireLength[index]);
    if (frameCheck !== 0) renewFrameCheck(batch, index, wasWhole);
  }

  private stripsToIp(number: number, packet: Layers, type: number, at: number): boolean {
    if (type === EtherType.PppoeSession) return packet.version !== 0 && this.takes("pppoe");
    if (!isMpls(type) || !this.shims.includes("mpls")) return false;
    if (pseudowireFrame(packet) === NONE)
      return packet.version !== 0 && packet.network === afterLabels(packet, at) && this.takes("mpls");
    this.pseudowires.add(number);
    return false;
  }

  private takes(shim: Shim): boolean {
    this.unseen.delete(shim);
    return this.shims.includes(shim);
  }
}
