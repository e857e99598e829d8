import type { Layers } from "../packet/layers.js";
import { Protocol, TcpFlag } from "../packet/protocols.js";
import { tcpFlagsOf } from "../split/connection.js";

const ICMP_REASONS: Record<number, string> = { 3: "unreachable", 11: "time exceeded", 12: "parameter problem" };
const ICMPV6_REASONS: Record<number, string> = {
  1: "unreachable",
  2: "packet too big",
  3: "time exceeded",
  4: "parameter problem",
};
const EXPIRED = "its TTL ran out, whatever the rules are. Raise it with --ttl, or leave it out with --filter";
const TOO_BIG = "it is too long for the path, whatever the rules are. Divide it with --mtu and --mtu-fit";
const DOUBTS: Record<string, string> = {
  "ICMP time exceeded, code 0": EXPIRED,
  "ICMPv6 time exceeded, code 0": EXPIRED,
  "ICMP unreachable, code 4": TOO_BIG,
  "ICMPv6 packet too big, code 0": TOO_BIG,
};

/** What a RST or an ICMP error says; undefined for any other packet. */
export function rejectionIn(packet: Layers, isError: boolean): string | undefined {
  if (tcpFlagsOf(packet) & TcpFlag.Rst) return "TCP reset";
  if (!isError) return undefined;
  const { data, transport, protocol } = packet;
  const reason = (protocol === Protocol.Icmp ? ICMP_REASONS : ICMPV6_REASONS)[data[transport]];
  return reason && `${protocol === Protocol.Icmp ? "ICMP" : "ICMPv6"} ${reason}, code ${data[transport + 1]}`;
}

/** Some rejections are any router's, and say nothing about its rules. */
export function doubtAbout(rejection: string): string | undefined {
  return DOUBTS[rejection];
}
