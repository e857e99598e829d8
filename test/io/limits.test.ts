import { closeSync, ftruncateSync, openSync, statSync, writeSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { blocks, numbers, pcap } from "../support/capture-files.js";
import { expectRefusal, needing, range, scratch } from "../support/harness.js";
import { edit } from "../support/in-process.js";
import { ethernet, hex, ipv4, ipv6, join, numbered, udp } from "../support/packets.js";
import { deck, run } from "../support/processes.js";

const capped = needing("prlimit");
const { section, link, packet } = blocks();

/** Runs a tool with 500 MB of memory and 20 s of processor time at the most. */
const underCap = (command: string, place: ReturnType<typeof scratch>) =>
  run(["prlimit", "--data=500000000", "--cpu=20", ...deck(...command.split(" "))], place.options);

/** A capture whose packets are holes in the file, so it takes next to no disk. */
function sparseCapture(path: string, packets: number, size: number, tail = hex("")): void {
  const file = openSync(path, "w");
  writeSync(file, pcap([]));
  for (const index of range(packets))
    writeSync(file, numbers(false, [8, index], [4, size], [4, size]), 0, 16, 24 + index * (16 + size));
  ftruncateSync(file, 24 + packets * (16 + size));
  writeSync(file, tail, 0, tail.length, 24 + packets * (16 + size));
  closeSync(file);
}

for (const [what, content, message] of [
  ["packet size", join(pcap([]), numbers(false, [8, 0], [4, 0xfffffff0], [4, 0xfffffff0])), "the limit is 16 MiB"],
  ["block size", join(section(), link(), numbers(false, [4, 6], [4, 0x7ffffff0], [8, 0])), "the limit is 64 MiB"],
  ["interfaces", Buffer.concat([section(), ...Array(65_537).fill(link())]), "the limit is 65536 interfaces"],
] as const) {
  capped(`past the limit on ${what}`, async () =>
    expectRefusal(await underCap("merge -w out in", scratch({ in: content })), message),
  );
}

capped("at the limits on packet size and interfaces", async () => {
  const place = scratch({
    many: Buffer.concat([section(), ...Array(65_536).fill(link()), packet(numbered(1), 1n, 65_535)]),
  });
  sparseCapture(place.path("large"), 2, 16 << 20);
  expect((await underCap("merge -v -w /dev/null many large", place)).stderr).toMatch(/3 packets written/);
});

capped("a compression bomb streams", async () => {
  const member = gzipSync(Buffer.concat(Array(1000).fill(pcap([Buffer.alloc(65_000)]).subarray(24))));
  const place = scratch({ in: Buffer.concat([gzipSync(pcap([])), ...Array(15).fill(member)]) });
  expect((await underCap("merge -v -w /dev/null in", place)).stderr).toMatch(/15000 packets written/);
});

capped("offsets beyond 4 GiB are right, and -K refuses what cannot fit", async () => {
  const place = scratch();
  sparseCapture(place.path("in"), 4200, 1 << 20, pcap([numbered(1)]).subarray(24, 70));
  const offset = 24 + 4200 * (16 + (1 << 20));
  for (const command of ["prep -p -i in -o out", "rewrite --include=4200- -i in -o out"])
    expect((await underCap(command, place)).stderr).toContain(`packet 4201 at byte ${offset} is cut short`);
  expect(statSync(place.path("out")).size).toBe(24 + 16 + (1 << 20));
  expectRefusal(await underCap("replay -K -w out in", place), /do not fit in memory .* Leave out -K/);
});

capped("past the limits on presets", async () => {
  const chain = Object.fromEntries(range(70).map((step) => [`p${step}`, `load-opts p${step + 1}\n`]));
  const place = scratch({ ...chain, self: "load-opts other", other: "load-opts self" });
  expectRefusal(await underCap("replay --load-opts=/dev/zero", place), "the limit for a preset file is 1 MiB", 66);
  expectRefusal(await underCap("replay --load-opts=p0", place), "the limit is 64 preset files");
  expectRefusal(await underCap("replay --load-opts=self", place), "includes itself");
});

test("headers are followed 256 deep, and a packet with more is carried as it is", () => {
  const tagged = (depth: number, ip: Buffer) =>
    ethernet(join(...Array(depth - 1).fill(hex("0001 8100")), hex("0001 0800"), ip), { type: 0x8100 });
  const extended = (depth: number, port: number) =>
    ethernet(
      ipv6(udp(port), {
        first: 60,
        options: join(...Array(depth - 1).fill(hex("3c00 0104 00000000")), hex("1100 0104 00000000")),
      }),
    );
  const frames = [tagged(256, ipv4(udp(1))), tagged(257, ipv4(udp(1))), extended(256, 1), extended(257, 1)];
  expect(edit(frames, "-r 1:2").frames).toEqual([tagged(256, ipv4(udp(2))), frames[1], extended(256, 2), frames[3]]);
});
