import fc from "fast-check";
import { expect, test } from "vitest";
import { Layers } from "../../src/packet/layers.js";
import { Defragmenter } from "../../src/reassembly/defragmenter.js";
import { Reassembler, type ReassemblyOptions } from "../../src/reassembly/reassembler.js";
import type { Stream } from "../../src/reassembly/stream.js";
import { range } from "../support/harness.js";
import { batchOf, type EditSetting, GUARD } from "../support/in-process.js";
import * as p from "../support/packets.js";
import { segments, talk } from "../support/talk.js";

function collector(options: ReassemblyOptions = {}) {
  const flows: { flow: Stream; text: string; why?: string }[] = [];
  const reassembler = new Reassembler((flow) => {
    const seen: (typeof flows)[number] = { flow, text: "" };
    flows.push(seen);
    return {
      data: (bytes, start, end) => (seen.text += bytes.toString("latin1", start, end)),
      gap: (length) => (seen.text += `<${length}>`),
      end: (why) => (seen.why = why),
    };
  }, options);
  return { flows, reassembler };
}

function reassemble(frames: Buffer[], options: ReassemblyOptions & EditSetting = {}) {
  const { flows, reassembler } = collector(options);
  reassembler.add(batchOf(frames, options));
  reassembler.finish();
  return flows;
}

const { client, server, handshake } = segments();
const again = segments({ clientStart: 900_000, serverStart: 77 });
const acknowledgement = p.answer(p.tcp(80, 40000, { seq: 5001, ack: 1003 }));

test.each<[string, Buffer[], string]>([
  ["both directions", talk(["ping", "pong"]), "ping:fin pong:fin"],
  ["reordering", [...handshake, client(4, "ef"), client(2, "cd"), client(0, "ab")], "abcdef:end"],
  ["reordering without a SYN", [client(4, "ef"), client(0, "ab"), client(2, "cd")], "abcdef:end"],
  ["a SYN after its data", [client(0, "ab"), handshake[0], client(2, "cd")], "abcd:end"],
  ["the first of two copies", [...handshake, client(2, "cd"), client(0, "abXXef"), client(1, "YY")], "abcdef:end"],
  ["data on a SYN, sent again", [client(-1, "ab", p.SYN), handshake[1], client(0, "abc")], "abc:end"],
  ["a repeat after the close", [...talk(["ping"]), client(0, "ping")], "ping:fin"],
  ["a FIN that overtakes", [...handshake, client(2, "", p.FIN), client(0, "ab")], "ab:fin"],
  ["a gap", [...handshake, client(0, "ab"), client(7, "cd")], "ab<5>cd:end"],
  ["gaps at both ends", [...handshake, client(3, "ab"), client(9, "", p.FIN)], "<3>ab<4>:fin"],
  ["nothing but a gap", [...handshake, client(9, "", p.FIN)], "<9>:fin"],
  ["no data at all", talk([]), ""],
  ["a keep-alive", [...handshake, client(0, "ab"), client(1, "\0"), client(2, "c")], "abc:end"],
  ["a keep-alive after a FIN", [...handshake, client(0, "ab", p.FIN), client(2, "\0")], "ab:fin"],
  [
    "a keep-alive before the byte it repeats",
    [...handshake, client(1, "\0"), acknowledgement, client(0, "ab")],
    "ab:end",
  ],
  ["a lone byte that is not acknowledged", [...handshake, client(1, "B"), client(0, "ab")], "aB:end"],
  ["data in flight at a reset", [...handshake, server(0, "a"), client(0, "why", p.RST), server(1, "b")], "ab:reset"],
  ["reused ports", [...handshake, client(0, "a"), ...again.handshake, again.client(0, "b")], "a:reused b:end"],
  ["the same connection twice", [...talk(["a"]), ...talk(["b"])], "a:fin b:fin"],
  ["a wild number", [...handshake, client(0, "a"), client(2e9, "X"), client(1, "b")], "ab:skip X:end"],
  ["a wild number, backwards", [...handshake, client(0, "a"), client(-1e9, "X"), client(1, "b")], "ab:skip X:end"],
])("%s", (_, frames, expected) => {
  const flows = reassemble(frames);
  expect(flows.map(({ text, why }) => `${text}:${why}`).join(" ")).toBe(expected);
});

test("any order of overlapping segments gives the stream, across the wrap", () => {
  const stream = p.filler(300);
  const tiles = range(10).map((at): [number, number] => [at * 30, 30]);
  const extras = fc.array(fc.tuple(fc.nat(299), fc.integer({ min: 1, max: 90 })));
  const orders = extras.chain((more) => fc.shuffledSubarray([...tiles, ...more], { minLength: 10 + more.length }));
  fc.assert(
    fc.property(orders, fc.constantFrom(5, 2 ** 31 - 150, 2 ** 32 - 150), fc.boolean(), (cuts, clientStart, syn) => {
      const side = segments({ clientStart });
      const data = cuts.map(([at, size]) => side.client(at, stream.subarray(at, at + size)));
      const flows = reassemble([...(syn ? side.handshake : []), ...data]);
      expect(flows.map(({ text }) => text)).toEqual([stream.toString("latin1")]);
    }),
  );
});

const payload = p.filler(100);
const segment = p.tcp(40000, 80, { payload });

function fragments6(): Buffer[] {
  const whole = p.sealed(segment, p.CLIENT6, p.SERVER6);
  return [0, 48, 96].map((at) => {
    const options = p.join(p.hex("2c00 0104 00000000 0600"), p.u16(at | (at < 96 ? 1 : 0)), p.u32(9));
    return p.ipv6({ protocol: 6, bytes: whole.subarray(at, at + 48) }, { options, first: 0 });
  });
}

test.each(p.LINKS)("IPv4 and IPv6 fragments on %s", (_, linkType, wrap) => {
  const frames = [...p.fragments(segment, 16).reverse(), ...fragments6().reverse()].map(wrap);
  expect(reassemble(frames, { linkType }).map(({ flow, text }) => [flow.source, text])).toEqual([
    [p.CLIENT, payload.toString("latin1")],
    [p.CLIENT6, payload.toString("latin1")],
  ]);
});

test("the defragmenter gives back the packet that was split, and bounds what it holds", () => {
  const defragmenter = new Defragmenter({ maxMemory: 10_000 });
  const strays = range(100).map((id) => p.fragments(segment, 64, { id: id + 2 })[0]);
  const batch = batchOf([...strays, ...p.fragments(segment, 24)].map((ip) => p.ethernet(ip)));
  const joined = range(batch.count).flatMap((at) => defragmenter.add(batch, at, new Layers().locate(batch, at)) ?? []);
  expect(joined.map((whole) => whole.bytes(0))).toEqual([p.ethernet(p.ipv4(segment))]);
  expect(defragmenter.abandoned).toBeGreaterThan(85);
  defragmenter.finish();
  expect(defragmenter.abandoned).toBe(100);
});

test("what a snap length cut off is a gap", () => {
  const frames = [...handshake, client(0, "abcde").subarray(0, 56), client(5, "fg")];
  const [{ text, flow }] = reassemble(frames);
  expect([text, flow.gaps, flow.missing]).toEqual(["ab<3>fg", [{ offset: 2, length: 3 }], 3]);
});

test("UDP is taken on request, and the first to speak is the client", () => {
  const frames = [p.ethernet(), p.answer(p.udp(7, 40000, Buffer.from("hi")))];
  expect(reassemble(frames)).toEqual([]);
  expect(reassemble(frames, { udp: true }).map(({ flow, text }) => flow.role + text)).toEqual([
    "clienthello",
    "serverhi",
  ]);
});

test("limits on memory release bytes and flows before the end, and lose none", () => {
  const { flows, reassembler } = collector({ maxHeldMemory: 2000, maxConnections: 16 });
  const sides = range(40).map((port) => segments({ port }));
  reassembler.add(batchOf(sides.flatMap((side) => [side.handshake[0], side.client(1, "x")])));
  expect(flows.length).toBeGreaterThan(32);
  expect(flows.filter(({ why }) => why === "evicted").length).toBeGreaterThanOrEqual(24);
  reassembler.finish();
  expect(flows.map(({ text }) => text)).toEqual(sides.map(() => "<1>x"));
});

test("a prompt reassembler stops waiting as time passes", () => {
  const { flows, reassembler } = collector({ prompt: true });
  reassembler.add(batchOf([...handshake, client(0, "a"), client(2, "c"), segments({ port: 9 }).client(0, "mid")]));
  const texts = [0, 5, 60].map((now) => {
    reassembler.tick(now);
    return flows.map(({ text }) => text).join();
  });
  expect(texts).toEqual(["a", "a,mid", "a<1>c,mid"]);
});

test("padding that the IP length takes in, and PPPoE's does not, is no data", () => {
  const ip = client(0, "\0".repeat(6)).subarray(14);
  const padded = p.ethernet(p.join(p.hex("1100 0001"), p.u16(42), p.hex("0021"), ip), { type: 0x8864 });
  expect(reassemble([...handshake, padded, client(0, "abcdefg")]).map(({ text }) => text)).toEqual(["abcdefg"]);
});

test("a run of jumps, each below the limit, still makes bounded holes", () => {
  const flows = reassemble([...handshake, ...range(100).map((step) => client(step * 15e6, "x"))]);
  expect(flows.reduce((sum, { flow }) => sum + flow.missing, 0)).toBeLessThan(257 << 20);
  expect(flows.map(({ text }) => text.replace(/<\d+>/g, "")).join("")).toBe("x".repeat(100));
});

test("damaged packets give only bytes that were captured, and every flow ends", () => {
  const good = [
    ...talk([payload, payload], {}, 30),
    ...[...p.fragments(segment, 32), ...fragments6()].map((ip) => p.ethernet(ip)),
  ];
  const damage = fc.array(fc.tuple(fc.nat(good.length - 1), fc.nat(75), fc.nat(255), fc.boolean()), { size: "large" });
  fc.assert(
    fc.property(damage, (changes) => {
      const frames: Buffer[] = good.map((frame) => Buffer.from(frame));
      for (const [index, at, byte, cut] of changes) {
        if (cut && byte < 32) frames[index] = frames[index].subarray(0, at);
        else frames[index][at] = byte;
      }
      for (const { text, why } of reassemble(frames, { udp: true })) {
        expect(why).toBeDefined();
        expect(text).not.toContain(GUARD.toString("latin1", 0, 4));
      }
    }),
    { numRuns: 300 },
  );
});

test("a crowd of flows without SYNs is not all held back, and does not end the wait at a gap", () => {
  const { flows, reassembler } = collector();
  const crowd = range(9000).map((port) => segments({ port }).client(0, "x"));
  reassembler.add(batchOf([...handshake, client(1, "b"), ...crowd, client(0, "a")]));
  expect(flows.length).toBeGreaterThan(9000 - 8192);
  expect(flows.at(-1)?.text).toBe("ab");
});
