import { Recent } from "../base/recent.js";
import { FlowKey, RECENT_DATAGRAMS } from "../packet/flow-key.js";
import { locateQuote } from "../packet/inner.js";
import { Layers } from "../packet/layers.js";
import { MAC_SIZE } from "../packet/mac.js";
import { isArpForIpv4, NEIGHBOUR_ADVERTISEMENT } from "../packet/neighbours.js";
import { Fragment, NONE } from "../packet/outcome.js";
import { Arp, Protocol, Tcp, TcpFlag } from "../packet/protocols.js";

/** Added to an EtherType, it gives a `protocol` that no IP protocol has. */
export const NOT_IP = 0x10000;
const WELL_KNOWN_PORTS = 1024;
const SCTP_INIT = 1;

/** 0 for anything but an ICMP or ICMPv6 echo, 1 for a request, 2 for a reply. */
export function echoKind(packet: Layers): number {
  if (!packet.hasTransport(8)) return 0;
  const type = packet.data[packet.transport];
  if (packet.protocol === Protocol.Icmp) return type === 8 ? 1 : type === 0 ? 2 : 0;
  return packet.protocol === Protocol.Icmpv6 && (type === 128 || type === 129) ? type - 127 : 0;
}

/** 0 for anything but TCP. */
export function tcpFlagsOf(packet: Layers): number {
  const isTcp = packet.protocol === Protocol.Tcp && packet.hasTransport(Tcp.size);
  return isTcp ? packet.data[packet.transport + Tcp.flags] : 0;
}

/** A SYN without ACK, RST or FIN, SCTP's INIT or DCCP's Request. Other protocols have no opening of their own. */
export function opensConnection(packet: Layers): boolean {
  const { protocol, data, transport } = packet;
  if (protocol === Protocol.Sctp) return packet.hasTransport(13) && data[transport + 12] === SCTP_INIT;
  if (protocol === Protocol.Dccp) return packet.hasTransport(9) && (data[transport + 8] & 0x1e) === 0;
  if (protocol !== Protocol.Tcp) return true;
  return (tcpFlagsOf(packet) & (TcpFlag.Syn | TcpFlag.Ack | TcpFlag.Rst | TcpFlag.Fin)) === TcpFlag.Syn;
}

/**
 * The conversation that a packet belongs to. An ICMP error belongs to the one that it quotes, a later fragment to
 * that of its first, and a ping is told by its identifier. One instance is reused.
 */
export class Connection {
  key = 0;
  /** Tells the two directions apart. */
  forward = false;
  protocol = 0;
  /** The two ends as this packet has them: where their addresses are in its buffer, and their ports. */
  addressSize = 0;
  source = 0;
  destination = 0;
  sourcePort = 0;
  destinationPort = 0;
  isError = false;
  /** A later fragment whose first has not been seen. Its ports are unknown, and count as 0. */
  isOrphan = false;
  private readonly hash = new FlowKey();
  private readonly quoted = new Layers();
  private readonly datagrams = new Recent<{ key: number; forward: boolean }>(RECENT_DATAGRAMS);

  identify(packet: Layers): this {
    this.isError = locateQuote(packet, this.quoted);
    if (this.isError) this.readIp(this.quoted, true);
    else if (packet.version !== 0) this.readIp(packet, false);
    else this.readLink(packet);
    const { hash } = this;
    this.key = hash.ofEnds(
      packet,
      this.protocol,
      this.addressSize,
      this.source,
      this.destination,
      this.sourcePort,
      this.destinationPort,
    ).value;
    this.forward = hash.forward;
    this.isOrphan = false;
    if (packet.fragment === Fragment.First)
      this.datagrams.set(hash.ofDatagram(packet).value, { key: this.key, forward: this.forward });
    else if (packet.fragment === Fragment.Later)
      Object.assign(this, this.datagrams.get(hash.ofDatagram(packet).value) ?? { isOrphan: true });
    return this;
  }

  /** For the packet identified last: whether a conversation that starts with it was opened by the other end. */
  looksLikeAnswer(packet: Layers): boolean {
    if (isArpForIpv4(packet)) return packet.view.getUint16(packet.network + Arp.operation) === 2;
    if (this.isError || echoKind(packet) === 2) return true;
    if (packet.protocol === Protocol.Icmpv6)
      return packet.hasTransport(1) && packet.data[packet.transport] === NEIGHBOUR_ADVERTISEMENT;
    const flags = tcpFlagsOf(packet);
    if (flags & TcpFlag.Syn) return (flags & TcpFlag.Ack) !== 0;
    return packet.hasPorts && this.sourcePort < WELL_KNOWN_PORTS && this.destinationPort >= WELL_KNOWN_PORTS;
  }

  private readIp(packet: Layers, reversed: boolean): void {
    const identifier = packet.hasPorts || echoKind(packet) === 0 ? 0 : packet.view.getUint16(packet.transport + 4);
    const sourcePort = packet.hasPorts ? packet.sourcePort : identifier;
    const destinationPort = packet.hasPorts ? packet.destinationPort : identifier;
    this.protocol = packet.protocol;
    this.addressSize = packet.addressSize;
    this.source = reversed ? packet.destination : packet.source;
    this.destination = reversed ? packet.source : packet.destination;
    this.sourcePort = reversed ? destinationPort : sourcePort;
    this.destinationPort = reversed ? sourcePort : destinationPort;
  }

  private readLink(packet: Layers): void {
    const arp = isArpForIpv4(packet);
    this.protocol = NOT_IP + packet.etherType;
    this.addressSize = arp ? 4 : packet.destinationMac === NONE ? 0 : MAC_SIZE;
    this.source = arp ? packet.network + Arp.senderAddress : packet.sourceMac;
    this.destination = arp ? packet.network + Arp.targetAddress : packet.destinationMac;
    this.sourcePort = this.destinationPort = 0;
  }
}
