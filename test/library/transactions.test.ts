// UDP replies pair with their requests by the protocol's own identifier.
import { expect, test } from "vitest";
import { locateFrame } from "../../src/packet/fields/dissect.js";
import { Requests } from "../../src/traffic/replies.js";
import { answer, CLIENT6, ethernet, hex, icmp6, ipv4, ipv6, join, SERVER6, u16, u32, udp } from "../support/packets.js";

/** The place of the request that `reply` answers, or -1. */
function asker(frames: Buffer[], reply: Buffer, toMany = false): number {
  const requests = new Requests();
  const entries = frames.map((bytes) => ({ layers: locateFrame({ bytes, linkType: 1 }), answered: false }));
  for (const entry of entries) requests.add(entry, toMany);
  const found = requests.find(locateFrame({ bytes: reply, linkType: 1 }));
  return found ? entries.indexOf(found) : -1;
}

const zeros = (size: number) => Buffer.alloc(size);
const ber = (tag: number, ...parts: Buffer[]) => join([tag, 0x82], u16(join(...parts).length), ...parts);
const dhcp = (reply: boolean, xid: number, client: number) =>
  join([reply ? 2 : 1, 1, 6, 0], u32(xid), zeros(20), [2, 0, 0, 0, 0, client], zeros(202));
const dhcpv6: Message = (id, reply) => join([reply ? 2 : 1, 0, 0, id]);
const ntp: Message = (id, reply) =>
  reply ? join([0x24], zeros(30), [id], zeros(15), [9]) : join([0x23], zeros(46), [id]);
const ike: Message = (id, reply) => join(u32(7), u32(7), zeros(9), [0x20, 37, reply ? 0x20 : 8], u32(id), u32(28));

type Message = (id: number, reply: boolean) => Buffer;
test.each<[string, number, Message]>([
  ["DNS", 53, (id, reply) => join(u16(id), [reply ? 0x80 : 0], zeros(9))],
  ["NetBIOS names", 137, (id, reply) => join(u16(id), [reply ? 0x80 : 0], zeros(9))],
  ["DHCP's xid", 67, (id, reply) => dhcp(reply, id, 1)],
  ["DHCP's chaddr", 67, (id, reply) => dhcp(reply, 1, id)],
  ["DHCPv6", 547, dhcpv6],
  [
    "DHCPv6 by a relay",
    547,
    (id, reply) => join([reply ? 13 : 12], zeros(33), hex("0012 0001 05 0009 0004"), dhcpv6(id, reply)),
  ],
  ["NTP", 123, ntp],
  ["NTP control", 123, (id, reply) => join([0x16, reply ? 0x82 : 2], u16(id), zeros(8))],
  [
    "SNMPv2c, whose reply has a shorter integer",
    161,
    (id, reply) =>
      ber(0x30, hex("020101 040178"), reply ? ber(0xa2, join([2, 1, id])) : ber(0xa0, join([2, 4], u32(id)))),
  ],
  ["SNMPv3", 161, (id, reply) => ber(0x30, hex("020103"), ber(0x30, join([2, 1, id])), join([4, 1, Number(reply)]))],
  ["RADIUS", 1812, (id, reply) => join([reply ? 2 : 1, id], u16(20), zeros(16))],
  ["STUN on any port", 19302, (id, reply) => join([Number(reply), 1, 0, 0], hex("2112a442"), zeros(11), [id])],
  ["CoAP's acknowledgement", 5683, (id, reply) => join([reply ? 0x60 : 0x40, Number(!reply)], u16(id))],
  ["CoAP's separate response", 5683, (id, reply) => join([0x41, reply ? 0x45 : 1], u16(reply ? 1 : id), [id])],
  ["IKE", 500, ike],
  ["IKE behind NAT", 4500, (id, reply) => join(zeros(4), ike(id, reply))],
  [
    "SIP",
    5060,
    (id, reply) =>
      Buffer.from(`${reply ? "SIP/2.0 200 OK" : "BYE sip:a SIP/2.0"}\r\nCall-ID: a\r\nCSeq: ${id} BYE\r\n\r\n`),
  ],
  ["CLDAP", 389, (id, reply) => ber(0x30, join([2, 1, id]), ber(reply ? 0x64 : 0x63))],
  ["RPC", 111, (id, reply) => join(u32(id), u32(Number(reply)), zeros(16))],
])("%s", (_, port, message) => {
  const asked = [1, 2].map((id) => ethernet(ipv4(udp(4000, port, message(id, false)))));
  const reply = (payload: Buffer) => asker(asked, answer(udp(port, 4000, payload)));
  expect([2, 1, 3].map((id) => reply(message(id, true)))).toEqual([1, 0, -1]);
  // A reply that is cut short anywhere answers its own request, or none.
  const whole = message(2, true);
  for (let size = 0; size < whole.length; size++) expect(reply(whole.subarray(0, size))).not.toBe(0);
});

test("an offer goes to the clients' port and the leased address, whatever asked", () => {
  const asked = [1, 2].map((id) => ethernet(ipv4(udp(4000, 67, dhcp(false, id, id)), { to: "255.255.255.255" })));
  expect(asker(asked, answer(udp(67, 68, dhcp(true, 2, 2)), { to: "198.18.0.100" }), true)).toBe(1);
});

test("DNS queries with one id are told apart by their questions", () => {
  const query = (name: string, flags = 0) =>
    join([0, 0, flags, 0, 0, 1], zeros(6), [1], Buffer.from(name), [0, 0, 1, 0, 1]);
  const asked = ["a", "b"].map((name) => ethernet(ipv4(udp(4000, 53, query(name)))));
  expect(asker(asked, answer(udp(53, 4000, query("B", 0x80))))).toBe(1);
});

test("a request that is not of its port's protocol takes any reply", () => {
  expect(asker([ethernet(ipv4(udp(4000, 123)))], answer(udp(123, 4000, ntp(1, true))))).toBe(0);
});

test("an ICMPv6 error goes to the request whose identifier it quotes", () => {
  const asked = [1, 2].map((id) => ipv6(udp(4000, 123, ntp(id, false))));
  const error = ipv6(icmp6(1, 4, join(zeros(4), asked[1])), { from: SERVER6, to: CLIENT6 });
  expect(
    asker(
      asked.map((ip) => ethernet(ip)),
      ethernet(error),
    ),
  ).toBe(1);
});
