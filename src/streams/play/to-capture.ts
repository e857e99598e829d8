import { PcapdeckError } from "../../base/errors.js";
import { quote } from "../../base/words.js";
import { FULL_SNAP_LENGTH, Resolution } from "../../io/capture.js";
import { openOutput } from "../../io/output.js";
import { CaptureWriter, namesPcapng } from "../../io/writer.js";
import { tryParseAddress } from "../../packet/addresses.js";
import { Batch } from "../../packet/batch.js";
import { fillHeader, fillTransport } from "../../packet/checksum.js";
import { Layers } from "../../packet/layers.js";
import { LinkType } from "../../packet/link-types.js";
import { Ethernet, EtherType, Ipv4, Ipv4Fragment, Ipv6, Protocol, Tcp, TcpFlag, Udp } from "../../packet/protocols.js";
import type { Endpoint, Recording, Role } from "./recording.js";

const SEGMENT_SIZE = 1440;
const MAX_DATAGRAM = 65_507;
const HOPS = 64;
const INTERFACES = [
  { linkType: LinkType.Ethernet, snapLength: FULL_SNAP_LENGTH, resolution: Resolution.Micro, littleEndian: true },
];

interface Host {
  mac: Buffer;
  address: Uint8Array;
  port: number;
  sequence: number;
}

function hostOf({ address: text, port }: Endpoint, number: number): Host {
  const address = tryParseAddress(text);
  if (!address)
    throw new PcapdeckError(`the source names the host ${quote(text)}; a capture needs an IP address there`);
  return { mac: Buffer.from([2, 0, 0, 0, 0, number]), address, port, sequence: number * 1_000_000 };
}

/** Makes up the packets that would have carried a conversation. */
class Composer {
  readonly batch = new Batch();
  micros = 0;
  private readonly layers = new Layers();
  private readonly hosts: Record<Role, Host>;
  private readonly isTcp: boolean;

  constructor({ client, server, port, protocol }: Recording) {
    this.isTcp = protocol === "tcp";
    this.hosts = {
      client: hostOf(client ?? { address: "192.0.2.1", port: 40_000 }, 1),
      server: hostOf(server ?? { address: "192.0.2.2", port: port || 9 }, 2),
    };
    if (this.hosts.client.address.length === this.hosts.server.address.length) return;
    for (const host of Object.values(this.hosts))
      if (host.address.length === 4) host.address = Uint8Array.from([...Array(10).fill(0), 255, 255, ...host.address]);
  }

  add(sender: Role, flags: number, payload: Buffer = Buffer.alloc(0)): void {
    const [from, to] = [this.hosts[sender], this.hosts[sender === "client" ? "server" : "client"]];
    const transport = Buffer.alloc(this.isTcp ? Tcp.size : Udp.size);
    transport.writeUInt16BE(from.port, 0);
    transport.writeUInt16BE(to.port, 2);
    if (this.isTcp) {
      transport.writeUInt32BE(from.sequence, Tcp.sequence);
      transport.writeUInt32BE(flags & TcpFlag.Ack ? to.sequence : 0, Tcp.acknowledgement);
      transport.set([(Tcp.size / 4) << 4, flags, 0xff, 0xff], Tcp.dataOffset);
      from.sequence += payload.length + (flags & (TcpFlag.Syn | TcpFlag.Fin) ? 1 : 0);
    } else {
      transport.writeUInt16BE(Udp.size + payload.length, Udp.length);
      // A checksum of 0 would be left as "none".
      transport.writeUInt16BE(1, Udp.length + 2);
    }
    const link = Buffer.concat([to.mac, from.mac], Ethernet.size);
    link.writeUInt16BE(from.address.length === 4 ? EtherType.Ipv4 : EtherType.Ipv6, Ethernet.type);
    const network = this.ipHeader(from, to, transport.length + payload.length);
    const index = this.batch.addFrame(Buffer.concat([link, network, transport, payload]), LinkType.Ethernet);
    this.batch.seconds[index] = Math.floor(this.micros / 1e6);
    this.batch.nanos[index] = (this.micros++ % 1e6) * 1000;
    fillHeader(this.layers.locate(this.batch, index));
    fillTransport(this.layers);
  }

  private ipHeader(from: Host, to: Host, size: number): Buffer {
    const protocol = this.isTcp ? Protocol.Tcp : Protocol.Udp;
    if (from.address.length === 16) {
      const header = Buffer.concat([Buffer.from([0x60, 0, 0, 0, 0, 0, protocol, HOPS]), from.address, to.address]);
      header.writeUInt16BE(size, Ipv6.length);
      return header;
    }
    const header = Buffer.concat([
      Buffer.from([0x45, 0, 0, 0, 0, 0, 0, 0, HOPS, protocol, 0, 0]),
      from.address,
      to.address,
    ]);
    header.writeUInt16BE(Ipv4.size + size, Ipv4.length);
    header.writeUInt16BE(Ipv4Fragment.dontFragment, Ipv4.fragment);
    return header;
  }
}

/** Writes a conversation as a capture, with a handshake, acknowledgements and a close. Returns the packet count. */
export async function writeAsCapture(recording: Recording, path: string): Promise<number> {
  const { messages, protocol } = recording;
  if (protocol === "udp" && messages.some(({ data }) => data.length > MAX_DATAGRAM))
    throw new PcapdeckError(`a message is above the ${MAX_DATAGRAM} bytes of a UDP datagram. Use --tcp`);
  const composer = new Composer(recording);
  const output = await openOutput(path);
  try {
    const writer = new CaptureWriter(output, { format: namesPcapng(path) ? "pcapng" : "pcap" });
    const write = async (): Promise<void> => {
      await writer.write(composer.batch, INTERFACES);
      composer.batch.clear();
    };
    writer.describe(INTERFACES);
    const { Syn, Ack, Psh, Fin } = TcpFlag;
    const exchange = (flags: TcpFlag, firstAck: number): void => {
      if (protocol === "udp") return;
      composer.add("client", flags | firstAck);
      composer.add("server", flags | Ack);
      composer.add("client", Ack);
    };
    composer.micros = Math.max(0, (messages[0].micros ?? 0) - 3);
    exchange(Syn, 0);
    for (const { from, data, micros = 0 } of messages) {
      composer.micros = Math.max(composer.micros, micros);
      if (protocol === "udp") composer.add(from, 0, data);
      for (let at = 0; protocol === "tcp" && at < data.length; at += SEGMENT_SIZE) {
        composer.add(from, Psh | Ack, data.subarray(at, at + SEGMENT_SIZE));
        composer.add(from === "client" ? "server" : "client", Ack);
      }
      await write();
    }
    exchange(Fin, Ack);
    await write();
    await writer.commit();
    return writer.packets;
  } finally {
    output.discard();
  }
}
