import { expect } from "vitest";
import { pcap } from "../support/capture-files.js";
import { asHex, LIBPCAP, needing, pair, range, scratch } from "../support/harness.js";
import { answer, ethernet, hex, ipv4, join, numbered, udp } from "../support/packets.js";
import { ROOT, start, until } from "../support/processes.js";

for (const kind of ["ring", "libpcap"]) {
  needing("lab", ...(kind === "libpcap" ? [LIBPCAP] : []))(
    `the ${kind} listener hears tags and jumbo frames`,
    async () => {
      const { client, server } = await pair("mtu 9000");
      const tagged = (type: number) => ethernet(join(hex("a02a 0800"), ipv4()), { type });
      const frames = [
        ...range(300).map((number) => numbered(number, number % 30 ? 60 : 9000)),
        tagged(0x8100),
        tagged(0x88a8),
      ];
      const { tool } = scratch({ in: pcap(frames), own: pcap([answer(udp())]) });
      const listener = start([process.execPath, "--import", "tsx", "scripts/demo-listener.ts", "s0", kind], {
        host: server,
        cwd: ROOT,
        openInput: true,
      });
      await until(() => listener.output().includes("listening"), "the listener");
      await tool("replay -i s0 own", { host: server });
      await tool("replay -i c0 in", { host: client });
      listener.child.stdin?.end();
      expect((await listener.finished).stdout.trim().split("\n").slice(1)).toEqual(asHex(frames));
    },
  );
}
