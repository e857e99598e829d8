// Every way that one IP packet can carry another: a name, and the outer packet's payload for an inner one.
import { CLIENT_MAC, ethernet, hex, join, pppOf, type Segment, typeOf, u16, udp, wifi } from "./packets.js";

type Tunnel = [name: string, wrap: (ip: Buffer) => Segment];

const gre = (header: string, payload: Buffer): Segment => ({ protocol: 47, bytes: join(hex(header), payload) });
const inUdp = (port: number, header: string, payload: Buffer) => udp(50_000, port, join(hex(header), payload));
const swapped = (frame: Buffer) => join([frame[1], frame[0]], frame.subarray(2));

export const TUNNELS: Tunnel[] = [
  ["IP in IP", (ip) => ({ protocol: ip[0] >> 4 === 4 ? 4 : 41, bytes: ip })],
  ["GRE", (ip) => gre("0000", join(u16(typeOf(ip)), ip))],
  ["GRE in UDP", (ip) => inUdp(4754, "0000", join(u16(typeOf(ip)), ip))],
  ["ERSPAN II", (ip) => gre("1000 88be 00000001 10000001 00000000", ethernet(ip))],
  ["802.11 in GRE", (ip) => gre("0000 8210", wifi(ip))],
  ["EtherIP", (ip) => ({ protocol: 97, bytes: join(hex("3000"), ethernet(ip)) })],
  ["MPLS in IP", (ip) => ({ protocol: 137, bytes: join(hex("00020140"), ip) })],
  ["MPLS in UDP", (ip) => inUdp(6635, "00020140", ip)],
  ["VXLAN", (ip) => inUdp(4789, "08000000 00000100", ethernet(ip))],
  ["Geneve", (ip) => inUdp(6081, "0000 6558 00000100", ethernet(ip))],
  ["GTP-U", (ip) => inUdp(2152, "30ff", join(u16(ip.length), hex("00000001"), ip))],
  ["L2TP", (ip) => inUdp(1701, "0002 0001 0001 ff03", pppOf(ip))],
  [
    "L2TP with all its fields",
    (ip) => inUdp(1701, "4a02", join(u16(ip.length + 20), hex("0001 0001 0000 0000 0002 0000 ff03"), pppOf(ip))),
  ],
  ["L2TPv3 in IP", (ip) => ({ protocol: 115, bytes: join(hex("00000007 00000000"), ethernet(ip)) })],
  ["L2TPv3 in UDP", (ip) => inUdp(1701, "0003 0000 00000007", ethernet(ip))],
  ["CAPWAP", (ip) => inUdp(5247, "00100200 00000000", ethernet(ip))],
  ["CAPWAP with 802.11", (ip) => inUdp(5247, "00200310 00000000 06", join(hex(CLIENT_MAC), [0], wifi(ip)))],
  ["CAPWAP with 802.11, swapped", (ip) => inUdp(5247, "00100300 00000000", swapped(wifi(ip)))],
  ["TZSP", (ip) => inUdp(37_008, "01 00 0001 00 0a01c4 01", ethernet(ip))],
  ["TZSP with 802.11", (ip) => inUdp(37_008, "01 00 0012 01", wifi(ip))],
];

/** These carry only IPv6. */
export const TEREDO: Tunnel[] = [
  ["Teredo", (ip) => inUdp(3544, "", ip)],
  [
    "Teredo with its indicators",
    (ip) => udp(3544, 50_000, join(hex("0001 00 00 0102030405060708 00 0000 f227 39edffff"), ip)),
  ],
];

export const UNKNOWN_TUNNELS: Tunnel[] = [
  ["VXLAN on another port", (ip) => inUdp(9999, "08000000 00000100", ethernet(ip))],
  ["an unknown type in GRE", (ip) => gre("0000 1234 aabbcc", ip)],
  ["an unknown IP protocol", (ip) => ({ protocol: 253, bytes: join(hex("0102030405"), ip) })],
];
