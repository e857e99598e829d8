import { readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { address, hostsInARow, serve } from "../library/network.js";
import { pcap } from "../support/capture-files.js";
import { expectRefusal, needing, range, scratch, succeeded } from "../support/harness.js";
import { numbered, numberOf } from "../support/packets.js";
import { deck, start, tap, until } from "../support/processes.js";

async function bridged(options: string) {
  const [client, middle, server] = await hostsInARow(["c0", "m0"], ["m1", "s0"]);
  address(client, "c0", 18, 1);
  const folder = scratch({ in: pcap(range(10).map((number) => numbered(number))) });
  server.sh("ip address add 198.19.0.1/32 dev lo");
  const bridge = start(deck(..."bridge -i m0 -I m1 --json report".split(" "), ...options.split(" ").filter(Boolean)), {
    ...folder.options,
    host: middle,
  });
  onTestFinished(() => void bridge.child.kill());
  await until(() => bridge.output().includes("forwarding"), "the bridge to start");
  const stop = async () => {
    bridge.child.kill("SIGINT");
    return succeeded(await bridge.finished);
  };
  return { client, middle, server, bridge, stop, ...folder };
}

const ONLY_UDP = ["--immediate-mode", "-U", "udp"];

needing("lab")("a TCP transfer crosses it both ways with a port map on, offloading and all", async () => {
  const { client, server, stop, program, path } = await bridged("--portmap=80:8080,8080:80 --mtu-trunc");
  address(server, "s0", 18, 2);
  await serve(
    server,
    `require("net").createServer((peer) => peer.pipe(peer)).listen(8080, () => console.log("ready"))`,
  );
  const echo = `const sent = require("crypto").randomBytes(8 << 20), back = [];
    const socket = require("net").connect(80, process.argv[1]).end(sent);
    socket.on("data", (chunk) => back.push(chunk)).on("end", () => console.log(Buffer.concat(back).equals(sent)));`;
  for (const target of ["198.18.0.2", "2001:2:0:18::2"])
    expect((await program([process.execPath, "-e", echo, target], { host: client })).stdout).toBe("true\n");
  expect((await stop()).stdout).toMatch(/^Actual: \d+ packets/);
  const { rules, failed } = JSON.parse(readFileSync(path("report"), "utf8"));
  expect([failed, rules.map(({ matched }: { matched: number }) => matched > 0)]).toEqual([0, [true, true, false]]);
});

needing(
  "lab",
  "tcpdump",
  "tc",
)("it never forwards what it or its host sent, even when that is reflected", async () => {
  const { client, middle, server, stop, tool } = await bridged("");
  server.sh(`tc qdisc add dev s0 ingress
    tc filter add dev s0 ingress protocol ip u32 match u32 0 0 action mirred egress redirect dev s0`);
  const [near, far] = [await tap(client, "c0", ONLY_UDP), await tap(server, "s0", ONLY_UDP)];
  await tool("replay -i c0 -t --loop=2 in", { host: client });
  await until(() => far.seen().length === 20, "the frames");
  await tool("replay -i m0 -t -L 1 in", { host: middle });
  await delay(200);
  expect((await stop()).stderr).toContain("20 of this host's own frames came back in");
  expect([(await near.stop(1)).length, (await far.stop(20)).length]).toEqual([1, 20]);
});

needing("lab", "tcpdump")("-u, -X and -L choose what crosses", async () => {
  const { client, server, bridge, tool } = await bridged("-u -X F:udp[8:4]=1||!udp -L 3 -v");
  const [near, far] = [await tap(client, "c0", ONLY_UDP), await tap(server, "s0", ONLY_UDP)];
  await tool("replay -i s0 -t in", { host: server });
  await tool("replay -i c0 -t in", { host: client });
  expect(succeeded(await bridge.finished).stdout.match(/UDP, length/g)).toHaveLength(3);
  expect([(await far.stop(3)).map(({ data }) => numberOf(data)), await near.stop()]).toEqual([[0, 2, 3], []]);
});

needing("lab")("it refuses a loop, ends on time, and says so when a link goes", async () => {
  const { middle, server, bridge, tryTool, tool, client } = await bridged("");
  expectRefusal(await tryTool("bridge -i m0 -I m0", { host: middle }), "both sides of the bridge are m0");
  expectRefusal(await tryTool("bridge -i m0 -I lo", { host: middle }), "lo hands back");
  expectRefusal(await tryTool("bridge -i m0", { host: middle }), "name the two interfaces");
  expect((await tool("bridge -u -i m0 -I m1 --duration=0.1", { host: middle })).stdout).toMatch(/^Actual: /);
  server.sh("ip link delete s0");
  await tool("replay -i c0 -t in", { host: client });
  const { status, stdout, stderr } = await bridge.finished;
  expect([status, stdout, stderr]).toEqual([
    1,
    expect.stringMatching(/^Actual: /),
    expect.stringMatching(/m1 (went down|has been removed)/),
  ]);
});

needing("lab")("it warns of a link type that the interface does not take", async () => {
  const { stop } = await bridged("--dlt=raw");
  expect((await stop()).stderr).toMatch(/the frames become .*, but the interface takes Ethernet/);
});
