import { PcapdeckError } from "../base/errors.js";
import { Batch } from "../packet/batch.js";
import { Bytes, copyBytes } from "../packet/bytes.js";
import { LinkType } from "../packet/link-types.js";
import { Ethernet, EtherType } from "../packet/protocols.js";
import {
  checked,
  Family,
  koffi,
  libc,
  Mapping,
  MSG_DONTWAIT,
  openSocket,
  SOL_SOCKET,
  SocketType,
  setOption,
} from "./libc.js";
import { type Link, LOOPBACK_INDEX, linkState } from "./links.js";
import { type Listener, type ListenerOptions, Wakeup } from "./listener.js";
import { linkAddress, SOL_PACKET } from "./packet-injector.js";

// From linux/if_packet.h.
const Option = { AddMembership: 1, Ring: 5, Statistics: 6, CopyThreshold: 7, Version: 10, IgnoreOutgoing: 23 } as const;
const TPACKET_V2 = 1;
const PROMISCUOUS = 1;
const OUTGOING = 4;
const EVERY_PROTOCOL = 3;
const [SO_ERROR, SO_RCVBUF, SO_RCVBUFFORCE] = [4, 8, 33];

/** struct tpacket2_hdr, and the struct sockaddr_ll after it. */
enum Frame {
  wireLength = 4,
  length = 8,
  mac = 12,
  seconds = 16,
  nanos = 20,
  vlanTag = 24,
  vlanType = 26,
  protocol = 34,
  linkIndex = 36,
  hardware = 40,
  packetType = 42,
  addressSize = 43,
  address = 44,
}

enum Status {
  Ready = 1,
  /** The frame holds only the start; the whole packet is in the socket's queue. */
  Copy = 2,
  HasVlan = 1 << 4,
  HasVlanType = 1 << 6,
}

/** The header of LINKTYPE_LINUX_SLL. */
enum Cooked {
  packetType = 0,
  hardware = 2,
  addressSize = 4,
  address = 6,
  protocol = 14,
  size = 16,
}

const FRAME_SIZE = 2048;
const BLOCK_SIZE = 1 << 17;
const DEFAULT_BUFFER = 32 << 20;
const MOST_AT_ONCE = 1024;
const LARGEST_PACKET = 1 << 19;

/**
 * A Linux packet socket with a receive ring and the kernel's timestamps. The ring is of version 2, which hands
 * over each packet at once; version 3 would hold packets back for a millisecond or more.
 */
export class RingListener implements Listener {
  readonly link: Link & { linkType: number };
  private readonly socket: number;
  private readonly mapping: Mapping;
  private readonly ring: Bytes;
  private readonly statuses: Int32Array;
  private readonly batch = new Batch(MOST_AT_ONCE);
  private readonly large = new Bytes(Buffer.allocUnsafeSlow(LARGEST_PACKET));
  private readonly hearsOutgoing: boolean;
  private readonly wakeup = new Wakeup();
  private poll: ReturnType<ReturnType<typeof koffi>["node"]["poll"]> | undefined;
  private next = 0;
  private heard = 0;
  private dropped = 0;
  private closed = false;
  private wentDown = false;

  constructor(link: Link, { outgoing = false, promiscuous = true, bufferSize = DEFAULT_BUFFER }: ListenerOptions = {}) {
    this.link = { ...link, linkType: link.linkType ?? LinkType.Raw };
    this.hearsOutgoing = outgoing && link.index !== LOOPBACK_INDEX;
    const withoutHeaders = link.linkType === undefined || link.linkType === LinkType.Cooked;
    // With protocol 0 nothing is heard until the bind, so no other interface's packets get in.
    this.socket = openSocket(Family.Packet, withoutHeaders ? SocketType.Datagram : SocketType.Raw);
    try {
      const blocks = Math.ceil(bufferSize / BLOCK_SIZE);
      const set = (name: keyof typeof Option, value: number | ArrayBufferView): number =>
        setOption(this.socket, SOL_PACKET, Option[name], value);
      checked("choosing the ring's version", set("Version", TPACKET_V2));
      checked(
        "making the receive ring",
        set("Ring", Uint32Array.of(BLOCK_SIZE, blocks, FRAME_SIZE, (blocks * BLOCK_SIZE) / FRAME_SIZE)),
      );
      set("CopyThreshold", 1);
      if (setOption(this.socket, SOL_SOCKET, SO_RCVBUFFORCE, bufferSize) < 0)
        setOption(this.socket, SOL_SOCKET, SO_RCVBUF, bufferSize);
      // Kernels before 4.20 lack this, so `read` checks too.
      if (!this.hearsOutgoing) set("IgnoreOutgoing", 1);
      if (promiscuous && link.index !== 0)
        checked("entering promiscuous mode", set("AddMembership", Int32Array.of(link.index, PROMISCUOUS, 0, 0)));
      const address = linkAddress(link, EVERY_PROTOCOL);
      checked("bind", libc().bind(this.socket, address, address.length));
      this.mapping = new Mapping(blocks * BLOCK_SIZE, this.socket);
    } catch (error) {
      libc().close(this.socket);
      throw error;
    }
    this.ring = new Bytes(Buffer.from(this.mapping.buffer));
    this.statuses = new Int32Array(this.mapping.buffer);
  }

  read(): Batch {
    const { batch, statuses, ring } = this;
    batch.clear();
    while (batch.count < MOST_AT_ONCE && !this.closed) {
      const at = this.next;
      const status = Atomics.load(statuses, at >> 2);
      if (!(status & Status.Ready)) break;
      const whole = status & Status.Copy ? libc().recv(this.socket, this.large.data, LARGEST_PACKET, MSG_DONTWAIT) : -1;
      // Loopback shows each packet twice: going out, and coming in.
      const bothWays = this.hearsOutgoing && statuses[(at + Frame.linkIndex) >> 2] !== LOOPBACK_INDEX;
      if (bothWays || ring.data[at + Frame.packetType] !== OUTGOING) {
        if (whole >= 0) this.add(at, status, this.large, 0, whole);
        else
          this.add(
            at,
            status,
            ring,
            at + ring.view.getUint16(at + Frame.mac, true),
            ring.view.getUint32(at + Frame.length, true),
          );
      }
      Atomics.store(statuses, at >> 2, 0);
      this.next = at + FRAME_SIZE === ring.data.length ? 0 : at + FRAME_SIZE;
    }
    if (this.wentDown && batch.count === 0 && !this.closed) this.requirePresent();
    return batch;
  }

  readable(milliseconds: number): Promise<void> {
    if (this.closed || Atomics.load(this.statuses, this.next >> 2) & Status.Ready) return Promise.resolve();
    const onEvent = (): void => {
      this.poll?.stop();
      // A link that goes down leaves an error on the socket, which would end every wait until it is read.
      if (!this.closed && !(Atomics.load(this.statuses, this.next >> 2) & Status.Ready)) {
        const error = new Int32Array(1);
        libc().getsockopt(this.socket, SOL_SOCKET, SO_ERROR, error, Uint32Array.of(4));
        this.wentDown ||= error[0] !== 0;
      }
      this.wakeup.wake();
    };
    if (this.poll) this.poll.start({ readable: true }, onEvent);
    else this.poll = koffi().node.poll(this.socket, { readable: true }, onEvent);
    // The wait's own timer keeps the process alive.
    this.poll.unref();
    return this.wakeup.wait(milliseconds);
  }

  drops(): number {
    // Reading the statistics clears them.
    const statistics = new Uint32Array(2);
    if (!this.closed) libc().getsockopt(this.socket, SOL_PACKET, Option.Statistics, statistics, Uint32Array.of(8));
    this.dropped += statistics[1];
    return this.dropped;
  }

  close(): void {
    if (this.closed) return;
    this.drops();
    this.closed = true;
    this.poll?.close();
    this.mapping.unmap();
    libc().close(this.socket);
    this.wakeup.wake();
  }

  /** A link that is down may come up again, but nothing more is heard on one that was removed. */
  private requirePresent(): void {
    const state = linkState(this.link);
    if (state === "gone") throw new PcapdeckError(`${this.link.name} has been removed, so nothing more can be heard`);
    this.wentDown = state === "down";
  }

  /** The kernel takes the outer VLAN tag off a frame before we see it. It is put back. */
  private add(frame: number, status: number, source: Bytes, start: number, length: number): void {
    const { batch } = this;
    const { view } = this.ring;
    const { linkType } = this.link;
    const header = linkType === LinkType.Cooked ? Cooked.size : 0;
    const taggable = header > 0 || (linkType === LinkType.Ethernet && length >= Ethernet.type);
    const tag = taggable && status & Status.HasVlan ? 4 : 0;
    const index = batch.add(header + tag + length);
    const at = batch.offset[index];
    copyBytes(source, start, batch, at + tag + header, length);
    if (header > 0) this.cook(frame, at + tag);
    if (tag > 0) {
      const type = at + (header > 0 ? Cooked.protocol : Ethernet.type);
      batch.data.copyWithin(at, at + tag, type + tag);
      batch.view.setUint16(
        type,
        status & Status.HasVlanType ? view.getUint16(frame + Frame.vlanType, true) : EtherType.Vlan,
      );
      batch.view.setUint16(type + 2, view.getUint16(frame + Frame.vlanTag, true));
    }
    batch.wireLength[index] = view.getUint32(frame + Frame.wireLength, true) + header + tag;
    batch.seconds[index] = view.getUint32(frame + Frame.seconds, true);
    batch.nanos[index] = view.getUint32(frame + Frame.nanos, true);
    batch.linkType[index] = this.link.linkType;
    batch.number[index] = ++this.heard;
    batch.side[index] = 0;
  }

  private cook(frame: number, at: number): void {
    const { batch, ring } = this;
    const addressSize = ring.data[frame + Frame.addressSize];
    batch.data.fill(0, at, at + Cooked.size);
    batch.view.setUint16(at + Cooked.packetType, ring.data[frame + Frame.packetType]);
    batch.view.setUint16(at + Cooked.hardware, ring.view.getUint16(frame + Frame.hardware, true));
    batch.view.setUint16(at + Cooked.addressSize, addressSize);
    copyBytes(ring, frame + Frame.address, batch, at + Cooked.address, Math.min(addressSize, 8));
    copyBytes(ring, frame + Frame.protocol, batch, at + Cooked.protocol, 2);
  }
}
