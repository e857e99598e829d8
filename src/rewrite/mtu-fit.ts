import type { Tally } from "../base/warnings.js";
import { Batch } from "../packet/batch.js";
import { copyBytes } from "../packet/bytes.js";
import { fillHeader, fillTransport } from "../packet/checksum.js";
import { crc32 } from "../packet/crc.js";
import { Ethernet, EtherType } from "../packet/ethernet.js";
import { Protocol } from "../packet/ip.js";
import { Ipv4, Ipv4Fragment, ipv4HeaderSize, optionSize } from "../packet/ipv4.js";
import { extensionSize, Ipv6 } from "../packet/ipv6.js";
import { Layers } from "../packet/layers.js";
import { LinkType } from "../packet/link-types.js";
import { Fragment, NONE } from "../packet/outcome.js";
import { Tcp, TcpFlag, tcpHeaderSize } from "../packet/tcp.js";
import type { EditCounts, Rule, Stage } from "./edit.js";
import { setIpEnd } from "./resize.js";

const JUMBO_OPTION = 0xc204;
const COPIED_OPTION = 0x80;
const FRAGMENT_HEADER = 8;

/** --mtu-fit: oversize TCP becomes several segments, and other IP several fragments. */
export class MtuFit implements Stage {
  private readonly fitted = new Batch();
  private readonly packet = new Layers();
  private readonly piece = new Layers();
  private readonly rule: Rule;
  private readonly unfit: Tally;
  private source = this.fitted;
  private readonly segments: boolean;
  private readonly fragments: boolean;
  private index = 0;
  private nextFragmentId = 1;

  /** `mtus` has the MTU of each side. Without `segments`, TCP is fragmented; without `fragments`, only TCP is divided. */
  constructor(
    private readonly mtus: readonly number[],
    editCounts: EditCounts,
    { segments = true, fragments = true, unfit }: { segments?: boolean; fragments?: boolean; unfit?: Tally } = {},
  ) {
    this.rule = editCounts.remedy("--mtu-fit");
    this.segments = segments;
    this.fragments = fragments;
    this.unfit =
      unfit ??
      editCounts.tally((frames) => `--mtu-fit could not divide ${frames}: not IP, or the headers alone are too long`);
  }

  run(batch: Batch): Batch {
    let first = 0;
    while (first < batch.count && this.roomIfOversize(batch, first) === NONE) first++;
    if (first === batch.count) return batch;
    this.fitted.clear();
    this.source = batch;
    for (let index = 0; index < batch.count; index++) {
      this.index = index;
      const room = this.roomIfOversize(batch, index);
      if (room !== NONE && this.divide(room)) this.rule.matched++;
      else {
        if (room !== NONE) this.unfit.add(batch.number[index]);
        this.fitted.addCopy(batch, index);
      }
    }
    return this.fitted;
  }

  /** The size that the network layer may have, if it is larger. Tags and labels beyond one 802.1Q tag use up MTU. */
  private roomIfOversize(batch: Batch, index: number): number {
    const mtu = this.mtus[batch.side[index]];
    if (batch.length[index] <= mtu) return NONE;
    const { start, end, network, linkProtocol } = this.packet.locate(batch, index);
    if (network === NONE) return NONE;
    const free = Ethernet.size + (linkProtocol === EtherType.Vlan ? 4 : 0);
    const room = batch.linkType[index] === LinkType.Ethernet ? mtu - Math.max(0, network - start - free) : mtu;
    return end - network > room ? Math.max(0, room) : NONE;
  }

  private divide(room: number): boolean {
    const { packet } = this;
    if (packet.version === 0 || packet.payloadEnd < packet.network + Ipv4.size) return false;
    const wholeTcp = packet.protocol === Protocol.Tcp && packet.fragment === Fragment.No;
    if (this.segments && wholeTcp && this.segment(room)) return true;
    if (!this.fragments) return false;
    return packet.version === 4 ? this.fragmentIpv4(room) : this.fragmentIpv6(room);
  }

  private segment(room: number): boolean {
    const { view, network, transport, payloadEnd, version } = this.packet;
    if (!this.packet.hasTransport(Tcp.size)) return false;
    const first = view.getUint8(network + (version === 4 ? Ipv4.protocol : Ipv6.next));
    const payload = transport + tcpHeaderSize(this.packet);
    // The hop-by-hop header that marks a jumbogram must not stay on its segments.
    const jumbo =
      version === 6 &&
      first === Protocol.HopByHop &&
      view.getUint8(network + 41) === 0 &&
      view.getUint16(network + 42) === JUMBO_OPTION;
    const size = room - (payload - network - (jumbo ? 8 : 0));
    if (size < 1 || payload < transport + Tcp.size || payload > payloadEnd || this.packet.authenticated) return false;

    const ipEnd = jumbo ? network + Ipv6.size : payload;
    const header = transport - (jumbo ? 8 : 0) - this.packet.start;
    for (let done = 0, count = 0; done === 0 || payload + done < payloadEnd; done += size, count++) {
      const taken = Math.min(size, payloadEnd - payload - done);
      const rest = jumbo ? payload - ipEnd - 8 : 0;
      const at = this.beginPiece(ipEnd, rest + taken);
      const start = at - (ipEnd - this.packet.start);
      const ip = start + network - this.packet.start;
      copyBytes(this.source, payload - rest, this.fitted, at, rest);
      copyBytes(this.source, payload + done, this.fitted, at + rest, taken);
      if (jumbo) this.fitted.data[ip + Ipv6.next] = view.getUint8(network + Ipv6.size);
      if (version === 4) this.fitted.view.setUint16(ip + Ipv4.id, view.getUint16(network + Ipv4.id) + count);
      advanceSegment(this.fitted.view, start + header, done, payload + done + taken === payloadEnd);
      this.finishPiece(ip, true);
    }
    return true;
  }

  private fragmentIpv4(room: number): boolean {
    const { view, network, payloadEnd, start } = this.packet;
    const payload = network + ipv4HeaderSize(view, network);
    const size = (room - (payload - network)) & ~7;
    const field = view.getUint16(network + Ipv4.fragment);
    const offset = (field & Ipv4Fragment.offsetMask) * 8;
    if (size < 8 || payload >= payloadEnd || offset + payloadEnd - network > 0xffff) return false;
    for (let done = 0; payload + done < payloadEnd; done += size) {
      const taken = Math.min(size, payloadEnd - payload - done);
      const at = this.beginPiece(payload, taken);
      const ip = at - (payload - start) + (network - start);
      copyBytes(this.source, payload + done, this.fitted, at, taken);
      const more = payload + done + taken < this.packet.ipEnd || field & Ipv4Fragment.more ? Ipv4Fragment.more : 0;
      // A packet that was oversize only by its trailer stays whole, with its flags.
      if (more || done > 0) this.fitted.view.setUint16(ip + Ipv4.fragment, more | ((offset + done) >> 3));
      if (done > 0) blankUncopiedOptions(this.fitted, ip + Ipv4.size, at);
      this.finishPiece(ip, false);
    }
    return true;
  }

  private fragmentIpv6(room: number): boolean {
    const { view, network, payloadEnd, start, fragmentHeader } = this.packet;
    const { end: repeated, nextField } = this.repeatedIpv6Headers();
    const isFragment = fragmentHeader !== NONE;
    const payload = isFragment ? repeated + FRAGMENT_HEADER : repeated;
    const size = (room - (repeated - network) - FRAGMENT_HEADER) & ~7;
    const field = isFragment ? view.getUint16(fragmentHeader + 2) : 0;
    if (size < 8 || payload >= payloadEnd || (field & ~7) + payloadEnd - network - Ipv6.size > 0xffff) return false;
    const id = isFragment ? view.getUint32(fragmentHeader + 4) : this.nextFragmentId++;
    for (let done = 0; payload + done < payloadEnd; done += size) {
      const taken = Math.min(size, payloadEnd - payload - done);
      const at = this.beginPiece(repeated, FRAGMENT_HEADER + taken);
      const shift = at - (repeated - start) - start;
      const more = payload + done + taken < this.packet.ipEnd ? 1 : field & 1;
      this.fitted.view.setUint16(at, view.getUint8(isFragment ? fragmentHeader : nextField) << 8);
      this.fitted.view.setUint16(at + 2, ((field & ~7) + done) | more);
      this.fitted.view.setUint32(at + 4, id);
      this.fitted.data[nextField + shift] = Protocol.Fragment;
      copyBytes(this.source, payload + done, this.fitted, at + FRAGMENT_HEADER, taken);
      this.finishPiece(network + shift, false);
    }
    return true;
  }

  /** The headers that routers read, and every fragment repeats (RFC 8200, 4.5), and the field that names the next. */
  private repeatedIpv6Headers(): { end: number; nextField: number } {
    const { view, network, fragmentHeader, routingHeader, payloadEnd } = this.packet;
    let nextField = network + Ipv6.next;
    let end = network + Ipv6.size;
    const goesOn = (): boolean => {
      if (fragmentHeader !== NONE) return end < fragmentHeader;
      return end <= routingHeader || (end === network + Ipv6.size && view.getUint8(nextField) === Protocol.HopByHop);
    };
    while (end + 8 <= payloadEnd && goesOn())
      [nextField, end] = [end, end + extensionSize(view, view.getUint8(nextField), end)];
    return { end, nextField };
  }

  /** Adds a piece that starts as the packet does up to `headersEnd`. Returns where its `rest` further bytes go. */
  private beginPiece(headersEnd: number, rest: number): number {
    const { start, checkedFrame, wireEnd } = this.packet;
    const hasFrameCheck = checkedFrame !== NONE || wireEnd < start + this.source.wireLength[this.index];
    const length = headersEnd - start + rest + (hasFrameCheck ? 4 : 0);
    const piece = this.fitted.addLike(this.source, this.index, length);
    this.fitted.wireLength[piece] = length;
    copyBytes(this.source, start, this.fitted, this.fitted.offset[piece], headersEnd - start);
    return this.fitted.offset[piece] + headersEnd - start;
  }

  private finishPiece(ip: number, isSegment: boolean): void {
    const { fitted, piece } = this;
    // Length 0 lets the piece be located whatever the length of the packet that it came from.
    fitted.view.setUint16(ip + (this.packet.version === 4 ? Ipv4.length : Ipv6.length), 0);
    if (piece.locate(fitted, fitted.count - 1).version === 0) return;
    setIpEnd(piece, piece.end);
    fillHeader(piece);
    if (isSegment) fillTransport(piece);
    if (piece.checkedFrame !== NONE)
      fitted.view.setInt32(piece.end, crc32(fitted.data, piece.checkedFrame, piece.end), true);
  }
}

/** Makes the TCP header at `at` that of the segment that starts `done` bytes into the payload. */
function advanceSegment(view: DataView, at: number, done: number, last: boolean): void {
  let flags = view.getUint8(at + Tcp.flags);
  if (done > 0) {
    const step = done + (flags & TcpFlag.Syn ? 1 : 0);
    view.setUint32(at + Tcp.sequence, (view.getUint32(at + Tcp.sequence) + step) >>> 0);
    flags &= ~(TcpFlag.Syn | TcpFlag.Cwr);
    if (flags & TcpFlag.Urg) {
      const urgent = Math.max(0, view.getUint16(at + Tcp.urgent) - step);
      view.setUint16(at + Tcp.urgent, urgent);
      if (urgent === 0) flags &= ~TcpFlag.Urg;
    }
  }
  view.setUint8(at + Tcp.flags, last ? flags : flags & ~(TcpFlag.Fin | TcpFlag.Psh | TcpFlag.Rst));
}

/** Only some IPv4 options belong in every fragment (RFC 791); the others become no-operations. */
function blankUncopiedOptions({ data, view }: Batch, start: number, end: number): void {
  for (let at = start, size = optionSize(view, at, end); size > 0; at += size, size = optionSize(view, at, end)) {
    if (!(data[at] & COPIED_OPTION)) data.fill(1, at, at + size);
  }
}
