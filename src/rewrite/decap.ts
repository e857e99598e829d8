import { Tally, type Warn } from "../base/warnings.js";
import { plural } from "../base/words.js";
import type { ReadStage } from "../io/read-stage.js";
import { type Batch, Side } from "../packet/batch.js";
import { Bytes, copyBytes } from "../packet/bytes.js";
import { ChecksumState, verifyTransport } from "../packet/checksum.js";
import { Ethernet, EtherType } from "../packet/ethernet.js";
import { datagramId, FIRST_FRAGMENT_WINDOW } from "../packet/fragments.js";
import { Protocol } from "../packet/ip.js";
import { Layers } from "../packet/layers.js";
import { LinkType } from "../packet/link-types.js";
import { MAC_SIZE } from "../packet/mac.js";
import { Ordinary, ordinaryProtocol } from "../packet/ordinary.js";
import { Fragment, NONE } from "../packet/outcome.js";
import { pseudowireFrame } from "../packet/pseudowire.js";
import {
  aliasesOf,
  FIRST_USER_PORT,
  isCapwapFragment,
  isIpOrArp,
  locateCarried,
  mayBeTunnel,
  ordinaryVxlanFrame,
  type PortAliases,
  type TunnelPorts,
  tunnelName,
} from "../packet/tunnels.js";
import { Backlog } from "../reassembly/backlog.js";
import { Defragmenter } from "../reassembly/defragmenter.js";
import { renewFrameCheck } from "./frame-checks.js";
import { ethernetHeader } from "./link-headers.js";

export interface DecapSettings extends TunnelPorts {
  /** How many layers to take off. */
  decap?: number;
}

/** Replaces each tunnelled packet by the frame that it carries. All others stay as they are, and in their place. */
export class Decapsulation implements ReadStage {
  private unwrapped = 0;
  private readonly layers: number;
  private readonly aliases: PortAliases | undefined;
  private readonly outer = new Layers();
  private readonly inner = new Layers();
  private readonly header = new Bytes(Buffer.alloc(Ethernet.size));
  private readonly defragmenter = new Defragmenter();
  private readonly backlog = new Backlog();
  /** By datagram, oldest first: where its fragments are in the backlog, and whether one shows that it is a tunnel's. */
  private readonly incomplete = new Map<string, { positions: number[]; isTunnel: boolean }>();
  private abandoned = 0;
  private readonly divided = new Tally(
    (frames) => `--decap left ${frames} unchanged that CAPWAP itself has fragmented`,
  );

  private readonly misjoined = new Tally(
    (frames) => `--decap left the fragments that end at ${frames} unchanged: joined, they fail their UDP checksum`,
  );

  constructor(
    settings: DecapSettings,
    private readonly warn: Warn,
  ) {
    this.layers = settings.decap ?? 0;
    this.aliases = aliasesOf(settings);
  }

  get isHolding(): boolean {
    return this.incomplete.size > 0;
  }

  run(batch: Batch): Batch {
    const { backlog } = this;
    let index = 0;
    let left = 0;
    // Without fragments, nothing is copied.
    if (backlog.packets.count === 0) {
      while (index < batch.count && left === 0) left = this.unwrap(batch, index++, this.layers);
      if (left === 0) return batch;
      for (let done = 0; done < index; done++) backlog.packets.addCopy(batch, done);
      this.reassemble(left);
    }
    for (; index < batch.count; index++)
      this.reassemble(this.unwrap(backlog.packets, backlog.packets.addCopy(batch, index), this.layers));
    return this.release(backlog.end - FIRST_FRAGMENT_WINDOW);
  }

  flush(): Batch {
    return this.release(this.backlog.end);
  }

  finish(name: string): void {
    if (this.unwrapped === 0)
      this.warn(`--decap found no tunnel in ${name}. --vxlan-port and its like name unusual ports`);
    if (this.abandoned > 0)
      this.warn(
        `--decap left the fragments of ${plural(this.abandoned, "tunnel packet")} unchanged, as some are missing`,
      );
    this.divided.report(this.warn);
    this.misjoined.report(this.warn);
  }

  /** If it stops at a fragment that may be a tunnel's, it returns how many layers are left to take off, and else 0. */
  private unwrap(batch: Batch, index: number, layers: number): number {
    for (let left = layers; left > 0; left--) {
      const protocol = ordinaryProtocol(batch, index);
      if (protocol === Protocol.Tcp) return 0;
      if (protocol === Protocol.Udp && this.unwrapOrdinaryVxlan(batch, index)) continue;
      if (this.unwrapOnce(batch, index)) continue;
      return this.outer.fragment !== Fragment.No && mayBeTunnel(this.outer.protocol) ? left : 0;
    }
    return 0;
  }

  /** What `unwrapOnce` does with the commonest mirrored packet, without the layer decoder. */
  private unwrapOrdinaryVxlan(batch: Batch, index: number): boolean {
    const start = batch.offset[index];
    const frame = this.aliases || batch.frameCheck[index] !== 0 ? NONE : ordinaryVxlanFrame(batch.view, start);
    if (frame === NONE) return false;
    const end = start + Ordinary.network + batch.view.getUint16(start + Ordinary.length);
    return this.become(batch, index, frame, end, end);
  }

  private unwrapOnce(batch: Batch, index: number): boolean {
    const outer = this.outer.locate(batch, index);
    const { inner } = this;
    const customer = outer.linkProtocol === EtherType.Ipv4 ? NONE : pseudowireFrame(outer);
    if (customer !== NONE) {
      const trailer = batch.frameCheck[index];
      outer.fragment = Fragment.No;
      return this.become(batch, index, customer, Math.min(outer.end, outer.wireEnd - trailer), outer.wireEnd - trailer);
    }
    if (outer.version === 0 || outer.fragment !== Fragment.No || !locateCarried(outer, inner, this.aliases))
      return false;
    if (outer.protocol === Protocol.Udp && isCapwapFragment(outer, this.aliases)) {
      this.divided.add(batch.number[index]);
      return false;
    }
    // A server's answer to a client that happened to choose a tunnel's port.
    if (outer.protocol === Protocol.Udp && outer.sourcePort < FIRST_USER_PORT && !isIpOrArp(inner)) return false;
    const wireEnd = Math.min(outer.ipEnd, outer.wireEnd);
    if (inner.linkProtocol === EtherType.Bridged)
      return this.become(batch, index, inner.start, outer.payloadEnd, wireEnd);
    if (inner.ethernet !== NONE) return this.become(batch, index, inner.ethernet, outer.payloadEnd, wireEnd);
    if (inner.version === 6 && tunnelName(outer, this.aliases) === "Teredo") return false;
    return this.become(batch, index, this.addEthernetHeader(batch), outer.payloadEnd, wireEnd);
  }

  /** Writes it over the tunnel's header, and returns its start. Inner IP takes the outer MACs, and 802.11 keeps its own. */
  private addEthernetHeader(batch: Batch): number {
    const { outer, inner, header } = this;
    const start = inner.network - Ethernet.size;
    if (inner.sourceMac === NONE && outer.ethernet !== NONE)
      copyBytes(outer, outer.ethernet, batch, start, Ethernet.type);
    else {
      ethernetHeader.emit(outer, header, 0);
      const owner = inner.sourceMac === NONE ? outer : inner;
      if (owner.sourceMac !== NONE) copyBytes(owner, owner.sourceMac, header, Ethernet.source, MAC_SIZE);
      if (owner === inner) copyBytes(inner, inner.destinationMac, header, Ethernet.destination, MAC_SIZE);
      copyBytes(header, 0, batch, start, Ethernet.type);
    }
    batch.view.setUint16(start + Ethernet.type, inner.etherType);
    return start;
  }

  private become(batch: Batch, index: number, start: number, end: number, wireEnd: number): true {
    const wasWhole = batch.length[index] >= batch.wireLength[index];
    batch.offset[index] = start;
    batch.length[index] = end - start;
    batch.wireLength[index] = wireEnd - start;
    if (batch.linkType[index] !== LinkType.Ethernet) batch.frameCheck[index] = 0;
    batch.linkType[index] = LinkType.Ethernet;
    if (batch.frameCheck[index] !== 0)
      renewFrameCheck(batch, index, wasWhole && end + batch.frameCheck[index] <= this.outer.end);
    this.unwrapped++;
    return true;
  }

  /** For the last packet of the backlog, at which `unwrap` has just stopped with so many layers left. */
  private reassemble(layersLeft: number): void {
    const { backlog, incomplete, outer } = this;
    for (let left = layersLeft; left > 0; ) {
      const { packets } = backlog;
      const datagram = datagramId(outer);
      const known = incomplete.get(datagram) ?? { positions: [], isTunnel: false };
      known.positions.push(backlog.end - 1);
      known.isTunnel ||= outer.protocol !== Protocol.Udp || tunnelName(outer, this.aliases) !== undefined;
      incomplete.set(datagram, known);
      const whole = this.defragmenter.add(packets, packets.count - 1, outer);
      if (!whole) return;
      incomplete.delete(datagram);
      // The joined packet has lost its fragments' frame check sequences, and needs room for one.
      const frameCheck = whole.frameCheck[0];
      whole.frameCheck[0] = 0;
      const isMisjoined = this.failsChecksums(outer.locate(whole, 0));
      if (isMisjoined && known.isTunnel) this.misjoined.add(whole.number[0]);
      if (isMisjoined || !this.unwrapOnce(whole, 0)) return;
      for (const position of known.positions) packets.side[backlog.indexOf(position)] = Side.None;
      const added = packets.addLike(whole, 0, whole.length[0] + frameCheck);
      copyBytes(whole, whole.offset[0], packets, packets.offset[added], whole.length[0]);
      packets.length[added] = whole.length[0];
      packets.wireLength[added] = whole.wireLength[0];
      packets.frameCheck[added] = frameCheck;
      if (frameCheck !== 0) renewFrameCheck(packets, added, whole.length[0] >= whole.wireLength[0]);
      left = this.unwrap(packets, added, left - 1);
    }
  }

  /**
   * Two datagrams with one ID can be spliced, and unwrapping would remove the only sign of it. But some gateways get the
   * UDP checksum of all their fragmented datagrams wrong, so the inner packet's checksum may vouch for it instead.
   */
  private failsChecksums(joined: Layers): boolean {
    if (joined.protocol !== Protocol.Udp || verifyTransport(joined) !== ChecksumState.Bad) return false;
    return !locateCarried(joined, this.inner, this.aliases) || verifyTransport(this.inner) !== ChecksumState.Good;
  }

  /** Gives up on the datagrams that began before `oldest`, and hands on what no other still has to wait behind. */
  private release(oldest: number): Batch {
    let cut = this.backlog.end;
    for (const [datagram, { positions, isTunnel }] of this.incomplete) {
      if (positions[0] >= oldest) {
        cut = positions[0];
        break;
      }
      this.incomplete.delete(datagram);
      this.defragmenter.abandon(datagram);
      if (isTunnel) this.abandoned++;
    }
    const released = this.backlog.release(cut);
    released.compact();
    return released;
  }
}
