// At layer 3 a source of 0.0.0.0 becomes the host's address, and the checksums must be those of that address.
import { expect } from "vitest";
import { pcap } from "../support/capture-files.js";
import { needing, scratch, succeeded } from "../support/harness.js";
import { ethernet, filler, fragments, icmp, ipv4, ipv6, tcp, udp } from "../support/packets.js";
import { tap } from "../support/processes.js";
import { onHost, routedNetwork } from "./network.js";

const packetsFrom = (from: string) => [
  ipv4(udp(), { from }),
  ipv4(tcp(), { from }),
  ipv4(icmp(0, 0), { from }),
  ipv4({ ...udp(), checksumAt: undefined }, { from }),
  ...fragments(udp(1, 7, filler(100)), 64, { from, id: 2 }),
  ...fragments(tcp(), 8, { from, id: 3 }),
  // The kernel fills in no IPv6 source.
  ipv6(udp(), { from: "::" }),
];

needing("lab", "tcpdump")("resend, replay --raw and send leave as if the host's address had been given", async () => {
  const { client, router } = await routedNetwork();
  const filter = "ip dst 198.19.0.1 or ip6 dst 2001:2:0:19::1";
  const { tryTool, path } = scratch({ in: pcap(packetsFrom("0.0.0.0").map((ip) => ethernet(ip))) });
  const expected = packetsFrom("198.18.0.1").map((ip) => ip.toString("hex"));
  for (const way of ["resend -d c0 -r in", "replay --raw -t -i c0 in", "send"]) {
    const wire = await tap(router, "r0", ["--immediate-mode", "-U", filter]);
    if (way !== "send") succeeded(await tryTool(way, { host: client }));
    else
      await onHost(client, async ({ send, readCapture }) => send(await readCapture(process.env.IN ?? "")), {
        env: { IN: path("in") },
      });
    const seen = (await wire.stop(expected.length)).map(({ data }) => data.toString("hex", 14));
    expect(seen.sort(), way).toEqual(expected.sort());
  }
});

needing("lab")("sr hears the error about such a packet, which only a right checksum brings", async () => {
  const { client } = await routedNetwork();
  const found = await onHost(client, async ({ sr, packet, IP, UDP }) => {
    const probe = packet(IP({ src: "0.0.0.0", dst: "198.19.0.1" }), UDP({ dport: 9 }), "x".repeat(3000));
    const [{ request, answer }] = (await sr(probe, { timeout: 5 })).answered;
    return [probe.get("ip")?.src, request.get("ip")?.src, request.faults(), answer.get("icmp")?.code];
  });
  expect(found).toEqual(["0.0.0.0", "198.18.0.1", [], 3]);
});
