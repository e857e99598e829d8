import { PcapdeckError } from "../base/errors.js";
import { parseSplit } from "../classify/classifier.js";
import { choice, flag, group, integer, repeated, value } from "../cli/options.js";
import { parseEndpoints, parsePrefixPairs } from "../rewrite/address-maps.js";
import { DLT_CHOICES } from "../rewrite/convert.js";
import { parseTtl } from "../rewrite/ip-fields.js";
import { parseLinkBytes } from "../rewrite/link-headers.js";
import { parseMacPair, parseMacPerSide } from "../rewrite/macs.js";
import { parsePortMap } from "../rewrite/ports.js";

const seed = integer(-(2 ** 31), 2 ** 32 - 1);
const byte = integer(0, 255);

export const MTU_OPTIONS = {
  mtu: value("BYTES", integer(1, 262_144), "The MTU that the options for oversize packets work to", {
    default: "1500; for --mtu-fit on an interface, its own MTU",
  }),
  mtuFit: flag("Divide oversize packets: TCP into segments, other IP into fragments", {
    added: true,
    conflicts: ["mtuTrunc"],
    detail: "Sequence numbers, flags and checksums come out right. Fragments lose the don't-fragment flag.",
  }),
};

export const SPLIT_OPTION = value("MODE", parseSplit, "Tell the sides apart as prep would, without a cache file", {
  added: true,
  conflicts: ["cachefile", "dualfile"],
  detail: "MODE is client, server, bridge, router, first, flow, port, cidr:BLOCKS, regex:PATTERN or mac:MACS.",
});

/** The edits of replay-edit and rewrite. The keys are those of the library's Edits. */
export const EDIT_OPTIONS = {
  ...group("Addresses and ports", {
    portmap: repeated("MAP", parsePortMap, "Change ports: 80:8080, 8000-8999:80, 81,82:80", {
      short: "r",
      detail: "It applies to TCP, UDP, DCCP and SCTP. The last rule that names a port wins.",
    }),
    pnat: repeated("MAP", parsePrefixPairs, "Move addresses to other networks: 10.0.0.0/8:172.16.0.0/12,...", {
      short: "N",
      most: 2,
      conflicts: ["srcipmap", "dstipmap"],
      detail:
        "IPv6 blocks stand in brackets. Given twice, the first maps the source of a primary packet and the second its " +
        "destination; secondary packets go the other way round.",
    }),
    srcipmap: value("MAP", parsePrefixPairs, "As --pnat, for source addresses only", { short: "S" }),
    dstipmap: value("MAP", parsePrefixPairs, "As --pnat, for destination addresses only", { short: "D" }),
    endpoints: value("A:B", parseEndpoints, "Make primary packets go from A to B, and secondary ones back", {
      short: "e",
      requires: [["cachefile", "split", "dualfile"]],
    }),
    seed: value("NUMBER", seed, "Scramble IP addresses, the same way for the same seed", {
      short: "s",
      conflicts: ["fuzzSeed", "uniqueIp"],
    }),
    skipbroadcast: flag("Leave broadcast and multicast IP addresses alone", { short: "b" }),
    outerOnly: flag("Leave the packets inside tunnels alone", {
      added: true,
      detail:
        "Otherwise address, port and sequence edits and --fixcsum reach into IP-in-IP, GRE, VXLAN, Geneve and GTP-U.",
    }),
    tcpSequence: value(
      "SEED",
      integer(1, 2 ** 32 - 1),
      "Shift TCP sequence and acknowledgement numbers by a seeded amount",
    ),
  }),
  ...group("IP headers", {
    ttl: value("[+|-]N", parseTtl, "Set the TTL or hop limit, or change it within 1 to 255"),
    tos: value("BYTE", byte, "Set the IPv4 type of service"),
    tclass: value("BYTE", byte, "Set the IPv6 traffic class"),
    flowlabel: value("NUMBER", integer(0, 0xfffff), "Set the IPv6 flow label"),
    fixcsum: flag("Compute all checksums afresh", {
      short: "C",
      detail: "Without it, edits keep a right checksum right and a wrong one wrong. An IPv4 UDP checksum of 0 stays 0.",
    }),
  }),
  ...group("Lengths and payload", {
    fixhdrlen: flag("Set the IP length to what the frame holds, padding included"),
    fixlen: choice("MODE", ["pad", "trunc", "del"], "Mend packets that were cut at capture", {
      short: "F",
      detail: "pad fills them with zeros, trunc shortens their length fields, del drops them.",
    }),
    mtu: { ...MTU_OPTIONS.mtu, short: "m" },
    mtuTrunc: flag("Cut IP packets down to the MTU"),
    mtuFit: MTU_OPTIONS.mtuFit,
    efcs: flag("Take the last four bytes, the frame check sequence, off Ethernet frames", { short: "E" }),
    fuzzSeed: value("NUMBER", integer(0, 2 ** 32 - 1), "Drop, shorten or overwrite the payload of some packets", {
      conflicts: ["uniqueIp"],
    }),
    fuzzFactor: value("N", integer(1), "Fuzz about one packet in N", { default: "8", requires: ["fuzzSeed"] }),
    skipSoftErrors: flag("Drop frames that cannot be decoded or converted, such as 802.11 management frames"),
    fragroute: value("FILE", refuseFragroute, "Not supported; --mtu-fit fragments and re-segments"),
    fragdir: value("SIDE", refuseFragroute, "Not supported"),
  }),
  ...group("Link layer", {
    dlt: choice("TYPE", DLT_CHOICES, "Convert to this link type"),
    enetDmac: value("MAC[,MAC]", parseMacPerSide, "Set the destination MAC of primary, and of secondary, packets", {
      detail: "IP multicast keeps its group's MAC.",
    }),
    enetSmac: value("MAC[,MAC]", parseMacPerSide, "Set the source MAC of primary, and of secondary, packets"),
    enetSubsmac: repeated("OLD,NEW", parseMacPair, "Replace one MAC by another, as source or destination"),
    enetMacSeed: value("NUMBER", seed, "Scramble MACs, the same way for the same seed", {
      conflicts: ["enetSmac", "enetDmac", "enetSubsmac"],
    }),
    enetMacSeedKeepBytes: value("N", integer(1, 6), "Keep the first N bytes of each MAC", {
      requires: ["enetMacSeed"],
    }),
    skipl2broadcast: flag("Leave broadcast and multicast MACs alone"),
    enetVlan: choice("MODE", ["add", "del"], "Add a VLAN tag, or remove the outermost"),
    enetVlanTag: value("ID", integer(0, 4095), "The new tag's VLAN", { requires: ["enetVlan"] }),
    enetVlanCfi: value("BIT", integer(0, 1), "The new tag's CFI (drop eligible) bit", {
      default: "0",
      requires: ["enetVlan"],
    }),
    enetVlanPri: value("N", integer(0, 7), "The new tag's priority", { default: "0", requires: ["enetVlan"] }),
    enetVlanProto: choice("KIND", ["802.1q", "802.1ad"], "The new tag's kind", { default: "802.1q" }),
    hdlcAddress: value("BYTE", byte, "The address byte of Cisco HDLC headers", { default: "0x0f" }),
    hdlcControl: value("BYTE", byte, "The control byte of Cisco HDLC headers", { default: "0" }),
    userDlink: repeated("HEX,...", parseLinkBytes, "The link header for --dlt=user", {
      most: 2,
      detail: "A second one is for secondary packets.",
    }),
    userDlt: value("NUMBER", integer(0, 65_534), "The link type number for --dlt=user", {
      default: "the input's",
      requires: ["userDlink"],
    }),
  }),
};

function refuseFragroute(): never {
  throw new PcapdeckError("fragroute is not supported. --mtu-fit with --mtu fragments IP and re-segments TCP");
}
