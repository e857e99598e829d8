// The packets of a generated flow. They are written byte by byte, since a case may have half a million.

import { scramble } from "../../base/random.js";
import type { PacketTable } from "../../check/plan/packet-table.js";
import { Batch, Side } from "../../packet/batch.js";
import { fillHeader, fillTransport } from "../../packet/checksum.js";
import { Ethernet, EtherType } from "../../packet/ethernet.js";
import { Icmp, IcmpType } from "../../packet/icmp.js";
import { Icmpv6Type } from "../../packet/icmpv6.js";
import { Protocol } from "../../packet/ip.js";
import { Ipv4, Ipv4Fragment } from "../../packet/ipv4.js";
import { Ipv6 } from "../../packet/ipv6.js";
import { Layers } from "../../packet/layers.js";
import { LinkType } from "../../packet/link-types.js";
import { Tcp, TcpFlag } from "../../packet/tcp.js";
import { Udp } from "../../packet/udp.js";
import type { ConversationStep } from "../result.js";
import type { FlowProtocol } from "../suite/suite.js";

const EPHEMERAL_PORTS = { first: 49_152, count: 11_848 };
const TTL = 64;
const NOTHING = new Uint8Array(0);
const [REQUEST, REPLY] = ["request\n", "reply\n"].map((text) => Buffer.from(text));
const MSS_1460 = Buffer.of(2, 4, 0x05, 0xb4);
const { Syn, Ack, Psh, Fin } = TcpFlag;
const TCP_STEPS: [ConversationStep, Side, flags: number][] = [
  ["opening", Side.Primary, Syn],
  ["handshake", Side.Secondary, Syn | Ack],
  ["handshake", Side.Primary, Ack],
  ["send", Side.Primary, Psh | Ack],
  ["reply", Side.Secondary, Psh | Ack],
  ["close", Side.Primary, Fin | Ack],
  ["close", Side.Secondary, Fin | Ack],
  ["close", Side.Primary, Ack],
];

/** A scan also sends the firewall a neighbour solicitation, since the lab itself needs none. */
export const DISCOVERY = "neighbour-discovery";

/** What the flows to many ports have in common. */
export interface Talk {
  /** Where the client is. */
  zone: string;
  client: Buffer;
  server: Buffer;
  protocol: FlowProtocol | typeof DISCOVERY;
  /** The client's address is spoofed, so no reply can reach it. */
  oneWay?: boolean;
  send?: Uint8Array;
  reply?: Uint8Array;
}

export interface Attempt {
  talk: Talk;
  port: number;
}

/** `number` counts the packets of the conversation from 1. */
export function stepOf({ protocol }: Talk, number: number): ConversationStep {
  return protocol === "tcp" ? TCP_STEPS[number - 1][0] : number === 1 ? "opening" : "reply";
}

/** A flow for each attempt, in their order. */
export function addConversations(
  table: PacketTable,
  writer: ConversationWriter,
  attempts: readonly Attempt[],
  openingOnly: boolean,
): void {
  const packet = new Layers();
  for (const attempt of attempts) {
    const batch = writer.write(attempt, openingOnly);
    for (let index = 0; index < batch.count; index++)
      table.add(table.flowOf(packet.locate(batch, index)), batch, index, packet, 0, () => {});
  }
}

export class ConversationWriter {
  private readonly batch = new Batch(TCP_STEPS.length);
  private readonly packet = new Layers();
  /** Each flow gets its own client port, sequence numbers and IP identification, by which it is known after NAT. */
  private serial = 0;

  /** The frames, without MACs, lent until the next call. The client's are on the primary side. */
  write(attempt: Attempt, openingOnly: boolean): Batch {
    const { talk, port } = attempt;
    const { batch } = this;
    const ports = [EPHEMERAL_PORTS.first + (++this.serial % EPHEMERAL_PORTS.count), port];
    const payloads = [talk.send ?? REQUEST, talk.reply ?? (talk.protocol === "icmp" ? (talk.send ?? REQUEST) : REPLY)];
    const next = [scramble(this.serial), scramble(~this.serial)];
    batch.clear();
    for (
      let step = 0;
      step < (openingOnly || talk.oneWay ? 1 : talk.protocol === "tcp" ? TCP_STEPS.length : 2);
      step++
    ) {
      if (talk.protocol === "tcp") {
        const [, side, flags] = TCP_STEPS[step];
        const options = flags & Syn ? MSS_1460 : NOTHING;
        const data = flags & Psh ? payloads[side] : NOTHING;
        const at = this.begin(talk, side, Protocol.Tcp, Tcp.size, flags & Syn ? options : data);
        batch.view.setUint32(at, (ports[side] << 16) | ports[1 - side]);
        batch.view.setInt32(at + Tcp.sequence, next[side]);
        batch.view.setInt32(at + Tcp.acknowledgement, flags & Ack ? next[1 - side] : 0);
        batch.view.setUint16(at + Tcp.dataOffset, ((Tcp.size + options.length) << 10) | flags);
        batch.view.setUint16(at + Tcp.window, 0xffff);
        next[side] += data.length + (flags & (Syn | Fin) ? 1 : 0);
      } else if (talk.protocol === "udp") {
        const at = this.begin(talk, step, Protocol.Udp, Udp.size, payloads[step]);
        batch.view.setUint32(at, (ports[step] << 16) | ports[1 - step]);
        // Any checksum but 0, which would stand for none.
        batch.view.setUint32(at + Udp.length, ((Udp.size + payloads[step].length) << 16) | 1);
      } else if (talk.protocol === DISCOVERY) {
        const at = this.begin(talk, step, Protocol.Icmpv6, Icmp.size, talk.server);
        batch.data[at] = Icmpv6Type.NeighbourSolicitation;
        batch.data[at - Ipv6.size + Ipv6.hopLimit] = 255;
      } else {
        const isVersion4 = talk.client.length === 4;
        const at = this.begin(talk, step, isVersion4 ? Protocol.Icmp : Protocol.Icmpv6, Icmp.size, payloads[step]);
        batch.data[at] = (
          isVersion4 ? [IcmpType.EchoRequest, IcmpType.EchoReply] : [Icmpv6Type.EchoRequest, Icmpv6Type.EchoReply]
        )[step];
        batch.view.setUint32(at + Icmp.identifier, (ports[0] << 16) | 1);
      }
      this.packet.locate(batch, step);
      if (this.packet.version === 4) fillHeader(this.packet);
      fillTransport(this.packet);
    }
    return batch;
  }

  /** Adds a frame with its IP header and with `rest` behind an empty transport header, and returns where that starts. */
  private begin(
    { client, server }: Talk,
    side: Side,
    protocol: Protocol,
    headerSize: number,
    rest: Uint8Array,
  ): number {
    const { batch } = this;
    const ipSize = client.length === 4 ? Ipv4.size : Ipv6.size;
    const size = headerSize + rest.length;
    const index = batch.add(Ethernet.size + ipSize + size);
    const { data, view } = batch;
    const network = batch.offset[index] + Ethernet.size;
    const tag = 1 + (this.serial % 0xffff);
    data.fill(0, batch.offset[index], network + ipSize + headerSize);
    view.setUint16(network - 2, client.length === 4 ? EtherType.Ipv4 : EtherType.Ipv6);
    if (client.length === 4) {
      view.setUint32(network, 0x45000000 | (ipSize + size));
      view.setUint32(network + Ipv4.id, (tag << 16) | Ipv4Fragment.dontFragment);
      view.setUint16(network + Ipv4.ttl, (TTL << 8) | protocol);
    } else {
      view.setUint32(network, 0x60000000 | tag);
      view.setUint32(network + Ipv6.length, (size << 16) | (protocol << 8) | TTL);
    }
    data.set(side === Side.Primary ? client : server, network + ipSize - 2 * client.length);
    data.set(side === Side.Primary ? server : client, network + ipSize - client.length);
    data.set(rest, network + ipSize + headerSize);
    batch.side[index] = side;
    batch.linkType[index] = LinkType.Ethernet;
    batch.number[index] = index + 1;
    return network + ipSize;
  }
}
