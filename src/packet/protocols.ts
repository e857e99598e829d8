export enum EtherType {
  /** The frame names no network protocol: plain LLC, 802.11 management, a cut link header. */
  None = 0,
  /** Up to this value the field is an 802.3 length. */
  MaxLength = 1500,
  Ipv4 = 0x0800,
  Arp = 0x0806,
  Trill = 0x22f3,
  Bridged = 0x6558,
  Rarp = 0x8035,
  Vlan = 0x8100,
  Ipv6 = 0x86dd,
  Ppp = 0x880b,
  Mpls = 0x8847,
  MplsMulticast = 0x8848,
  PppoeSession = 0x8864,
  ServiceVlan = 0x88a8,
  /** IEEE 802.1ah's I-TAG. */
  Backbone = 0x88e7,
  FabricPath = 0x8903,
  /** Cisco TrustSec's security group tag. */
  CiscoMetadata = 0x8909,
  VnTag = 0x8926,
  /** IEEE 802.1BR's E-TAG. */
  PortExtension = 0x893f,
  OldServiceVlan = 0x9100,
}

export function isVlanTag(etherType: number): boolean {
  return etherType === EtherType.Vlan || etherType === EtherType.ServiceVlan || etherType === EtherType.OldServiceVlan;
}

export enum Protocol {
  HopByHop = 0,
  Icmp = 1,
  Igmp = 2,
  Ipv4 = 4,
  Tcp = 6,
  Udp = 17,
  Dccp = 33,
  Ipv6 = 41,
  Routing = 43,
  Fragment = 44,
  Gre = 47,
  Authentication = 51,
  Icmpv6 = 58,
  NoNextHeader = 59,
  DestinationOptions = 60,
  Ospf = 89,
  EtherIp = 97,
  Pim = 103,
  Vrrp = 112,
  L2tp = 115,
  Sctp = 132,
  Mobility = 135,
  UdpLite = 136,
  Mpls = 137,
  Ethernet = 143,
}

export function hasPorts(protocol: number): boolean {
  return (
    protocol === Protocol.Tcp ||
    protocol === Protocol.Udp ||
    protocol === Protocol.Sctp ||
    protocol === Protocol.Dccp ||
    protocol === Protocol.UdpLite
  );
}

/** PPP protocol numbers and the EtherTypes that mean the same. */
export const PPP_PROTOCOLS: readonly (readonly [ppp: number, etherType: number])[] = [
  [0x0021, EtherType.Ipv4],
  [0x0057, EtherType.Ipv6],
  [0x0281, EtherType.Mpls],
  [0x0283, EtherType.MplsMulticast],
];

/** Ethernet pads frames to this size, without their check sequence. */
export const SHORTEST_FRAME = 60;

// Field offsets from the start of each header, and the size of its fixed part.
export enum Ethernet {
  destination = 0,
  source = 6,
  type = 12,
  size = 14,
}
export enum Arp {
  protocol = 2,
  hardwareSize = 4,
  protocolSize = 5,
  operation = 6,
  size = 8,
  /** These two hold for IPv4 on Ethernet. */
  senderAddress = 14,
  targetAddress = 24,
}
export enum Ipv4 {
  tos = 1,
  length = 2,
  id = 4,
  fragment = 6,
  ttl = 8,
  protocol = 9,
  checksum = 10,
  source = 12,
  destination = 16,
  size = 20,
}
export enum Ipv6 {
  length = 4,
  next = 6,
  hopLimit = 7,
  source = 8,
  destination = 24,
  size = 40,
}
export enum Tcp {
  sequence = 4,
  acknowledgement = 8,
  dataOffset = 12,
  flags = 13,
  window = 14,
  urgent = 18,
  size = 20,
}
export enum Udp {
  length = 4,
  size = 8,
}

export enum TcpFlag {
  Fin = 1,
  Syn = 2,
  Rst = 4,
  Psh = 8,
  Ack = 16,
  Urg = 32,
  Ece = 64,
  Cwr = 128,
}
export enum Ipv4Fragment {
  dontFragment = 0x4000,
  more = 0x2000,
  offsetMask = 0x1fff,
}
