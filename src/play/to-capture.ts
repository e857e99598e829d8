import { PcapdeckError } from "../base/errors.js";
import { quote } from "../base/words.js";
import { FULL_SNAP_LENGTH, Resolution } from "../io/capture.js";
import { openCaptureOutput } from "../io/compression/compress.js";
import { CaptureWriter, namesPcapng } from "../io/writer.js";
import { formatAddress, tryParseAddress } from "../packet/addresses.js";
import { Batch } from "../packet/batch.js";
import { buildFrame } from "../packet/fields/build.js";
import { LinkType } from "../packet/link-types.js";
import { TcpFlag } from "../packet/tcp.js";
import type { Endpoint, Recording, Role } from "./recording.js";

const SEGMENT_SIZE = 1440;
const MAX_DATAGRAM = 65_507;
const HOPS = 64;
const INTERFACES = [
  { linkType: LinkType.Ethernet, snapLength: FULL_SNAP_LENGTH, resolution: Resolution.Micro, littleEndian: true },
];

interface Host {
  mac: string;
  address: Uint8Array;
  port: number;
  sequence: number;
}

function hostOf({ address: text, port }: Endpoint, number: number): Host {
  const address = tryParseAddress(text);
  if (!address)
    throw new PcapdeckError(`the source names the host ${quote(text)}; a capture needs an IP address there`);
  return { mac: `02:00:00:00:00:0${number}`, address, port, sequence: number * 1_000_000 };
}

/** Makes up the packets that would have carried a conversation. */
class Composer {
  readonly batch = new Batch();
  micros = 0;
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
    const ports = { sport: from.port, dport: to.port };
    const ack = flags & TcpFlag.Ack ? to.sequence : 0;
    const ends = { src: formatAddress(from.address), dst: formatAddress(to.address) };
    const { bytes, linkType } = buildFrame([
      { layer: "ether", values: { src: from.mac, dst: to.mac } },
      from.address.length === 4
        ? { layer: "ip", values: { ...ends, id: 0, flags: "DF", ttl: HOPS } }
        : { layer: "ipv6", values: { ...ends, hlim: HOPS } },
      this.isTcp
        ? { layer: "tcp", values: { ...ports, seq: from.sequence, ack, flags, window: 0xffff } }
        : { layer: "udp", values: ports },
      payload,
    ]);
    from.sequence += payload.length + (flags & (TcpFlag.Syn | TcpFlag.Fin) ? 1 : 0);
    const index = this.batch.addFrame(bytes, linkType);
    this.batch.seconds[index] = Math.floor(this.micros / 1e6);
    this.batch.nanos[index] = (this.micros++ % 1e6) * 1000;
  }
}

/** Writes a conversation as a capture, with a handshake, acknowledgements and a close. Returns the packet count. */
export async function writeAsCapture(recording: Recording, path: string): Promise<number> {
  const { messages, protocol } = recording;
  if (protocol === "udp" && messages.some(({ data }) => data.length > MAX_DATAGRAM))
    throw new PcapdeckError(`a message is above the ${MAX_DATAGRAM} bytes of a UDP datagram. Use --tcp`);
  const composer = new Composer(recording);
  const output = await openCaptureOutput(path);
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
