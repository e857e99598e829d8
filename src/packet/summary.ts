import { formatAddress } from "./addresses.js";
import type { Layers } from "./layers.js";
import { linkTypeName } from "./link-types.js";
import { formatMac } from "./mac.js";
import { isArpForIpv4 } from "./neighbours.js";
import { Fragment, NONE, Outcome } from "./outcome.js";
import { Arp, EtherType, Protocol, Tcp, TcpFlag, Udp } from "./protocols.js";

const ICMP_TYPES: Record<number, string> = {
  0: "echo reply",
  3: "unreachable",
  5: "redirect",
  8: "echo request",
  11: "time exceeded",
  12: "parameter problem",
};
const ICMPV6_TYPES: Record<number, string> = {
  1: "unreachable",
  2: "packet too big",
  3: "time exceeded",
  4: "parameter problem",
  128: "echo request",
  129: "echo reply",
  133: "router solicitation",
  134: "router advertisement",
  135: "neighbour solicitation",
  136: "neighbour advertisement",
  137: "redirect",
};

export function protocolName(protocol: number): string {
  return Protocol[protocol]?.toUpperCase() ?? `protocol ${protocol}`;
}

/** One line about a packet, in the manner of `tcpdump -n`. It holds no text from the packet itself. */
export function summarise(packet: Layers, linkType: number): string {
  const vlan = packet.vlan === 0 ? "" : `vlan ${packet.vlan}, `;
  const text = packet.version === 0 ? (describeArp(packet) ?? describeFrame(packet, linkType)) : describeIp(packet);
  const flaw =
    packet.outcome === Outcome.CutShort ? " [cut short]" : packet.outcome === Outcome.Malformed ? " [malformed]" : "";
  return vlan + text + flaw;
}

function describeFrame(packet: Layers, linkType: number): string {
  const { data, sourceMac, destinationMac, etherType } = packet;
  const ends =
    destinationMac === NONE
      ? linkTypeName(linkType)
      : `${formatMac(data, sourceMac)} > ${formatMac(data, destinationMac)}`;
  const type = etherType === EtherType.None ? "" : `, ethertype 0x${etherType.toString(16).padStart(4, "0")}`;
  return `${ends}${type}, length ${packet.wireEnd - packet.start}`;
}

function describeArp(packet: Layers): string | undefined {
  const { data, view, network } = packet;
  if (!isArpForIpv4(packet)) return undefined;
  const sender = formatAddress(data, network + Arp.senderAddress, 4);
  const operation = view.getUint16(network + Arp.operation);
  if (operation === 1)
    return `ARP, Request who-has ${formatAddress(data, network + Arp.targetAddress, 4)} tell ${sender}`;
  return operation === 2 ? `ARP, Reply ${sender} is-at ${formatMac(data, network + Arp.size)}` : undefined;
}

function describeIp(packet: Layers): string {
  const { data, addressSize, hasPorts } = packet;
  const source = formatAddress(data, packet.source, addressSize) + (hasPorts ? `.${packet.sourcePort}` : "");
  const destination =
    formatAddress(data, packet.destination, addressSize) + (hasPorts ? `.${packet.destinationPort}` : "");
  const fragment =
    packet.fragment === Fragment.No ? "" : packet.fragment === Fragment.First ? " (first fragment)" : " (fragment)";
  return `${packet.version === 4 ? "IP" : "IP6"} ${source} > ${destination}: ${describeTransport(packet)}${fragment}`;
}

function describeTransport(packet: Layers): string {
  const { view, protocol, transport } = packet;
  if (transport === NONE) return protocolName(protocol);
  const length = packet.ipEnd - transport;
  if (protocol === Protocol.Tcp && packet.hasTransport(Tcp.size)) return describeTcp(packet, length);
  if (protocol === Protocol.Udp && packet.hasTransport(Udp.size)) return `UDP, length ${length - Udp.size}`;
  if ((protocol === Protocol.Icmp || protocol === Protocol.Icmpv6) && packet.hasTransport(2)) {
    const type = view.getUint8(transport);
    const name = (protocol === Protocol.Icmp ? ICMP_TYPES : ICMPV6_TYPES)[type] ?? `type ${type}`;
    const code = view.getUint8(transport + 1);
    return `${protocol === Protocol.Icmp ? "ICMP" : "ICMP6"} ${name}${code ? `, code ${code}` : ""}, length ${length}`;
  }
  return `${protocolName(protocol)}, length ${length}`;
}

function describeTcp({ view, transport }: Layers, length: number): string {
  const flags = view.getUint8(transport + Tcp.flags);
  const letters = [..."FSRP.UEW"].filter((_, bit) => flags & (1 << bit)).join("") || "none";
  const acknowledgement = flags & TcpFlag.Ack ? `, ack ${view.getUint32(transport + Tcp.acknowledgement)}` : "";
  const payload = Math.max(0, length - (view.getUint8(transport + Tcp.dataOffset) >> 4) * 4);
  const window = view.getUint16(transport + Tcp.window);
  return `Flags [${letters}], seq ${view.getUint32(transport + Tcp.sequence)}${acknowledgement}, win ${window}, length ${payload}`;
}
