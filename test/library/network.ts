// A client, a router and a server, each the kernel's own stack; and a way to call the library on one of them.
import { onTestFinished } from "vitest";
import { succeeded } from "../support/harness.js";
import { connect, Host } from "../support/lab.js";
import { ROOT, type RunOptions, run, start, until } from "../support/processes.js";

export type Library = typeof import("../../src/index.js");

/** Hosts in a row, each joined to the next. They are closed when the test ends. */
export async function hostsInARow(...links: [near: string, far: string][]): Promise<Host[]> {
  const hosts = [await Host.start()];
  onTestFinished(() => {
    for (const host of hosts) host.close();
  });
  for (const [near, far] of links) {
    hosts.push(await Host.start(hosts[0]));
    connect(hosts[hosts.length - 2], near, hosts[hosts.length - 1], far);
  }
  return hosts;
}

/** Gives a link 198.NET.0.HOST and 2001:2:0:NET::HOST, and the host no limit on its ICMP errors. */
export function address(host: Host, link: string, net: number, last: number): void {
  host.sh(`cd /proc/sys/net; echo 0 > ipv4/icmp_ratemask; echo 0 > ipv6/icmp/ratelimit
    echo 0 > ipv6/conf/${link}/accept_dad; echo 0 > ipv6/conf/${link}/disable_ipv6
    ip address add 198.${net}.0.${last}/24 broadcast + dev ${link}
    ip address add 2001:2:0:${net}::${last}/64 dev ${link} nodad`);
}

export async function routedNetwork() {
  const [client, router, server] = await hostsInARow(["c0", "r0"], ["r1", "s0"]);
  address(client, "c0", 18, 1);
  address(router, "r0", 18, 254);
  address(router, "r1", 19, 254);
  address(server, "s0", 19, 1);
  router.sh(`ip link set r0 address 02:00:00:00:18:fe
    echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding`);
  client.sh("ip route add 198.19.0.0/24 via 198.18.0.254; ip route add 2001:2:0:19::/64 via 2001:2:0:18::254");
  server.sh("ip route add 198.18.0.0/24 via 198.19.0.254; ip route add 2001:2:0:18::/64 via 2001:2:0:19::254");
  for (const [host, link] of [
    [client, "c0"],
    [router, "r0"],
    [router, "r1"],
    [server, "s0"],
  ] as const)
    await until(() => /fe80(?!.*tentative)/.test(host.sh(`ip -6 address show ${link}`)), `IPv6 on ${link}`);
  return { client, router, server };
}

/** Runs a Node program on a host until the test ends, once it has printed "ready". */
export async function serve(host: Host, program: string) {
  const server = start([process.execPath, "-e", program], { host });
  onTestFinished(() => void server.child.kill());
  await until(() => server.output().includes("ready"), "the server to start");
  return server;
}

/** TCP port 80 is open. UDP port 53 answers every DNS question with 198.19.0.1, after a decoy with another id. */
export const SERVICES = `
  const udp = require("dgram").createSocket("udp4", (query, { port, address }) => {
    const answer = Buffer.concat([query, Buffer.from("c00c000100010000003c0004c6130001", "hex")]);
    answer[2] |= 0x80;
    answer[7] = 1;
    udp.send(Buffer.concat([Buffer.of(~answer[0]), answer.subarray(1)]), port, address);
    udp.send(answer, port, address);
  });
  udp.bind(53, () => require("net").createServer().listen(80, () => console.log("ready")));`;

/** Calls `body` in a process of its own on `host`, with the built library. It can use nothing from around it. */
export async function onHost<Result>(
  host: Host,
  body: (library: Library) => Promise<Result>,
  options: RunOptions = {},
): Promise<Result> {
  const program = `const result = await (${body})(await import(${JSON.stringify(`${ROOT}dist/index.js`)}));
    process.stdout.write(JSON.stringify(result ?? null));`;
  const words = [process.execPath, "--input-type=module", "-e", program];
  return JSON.parse(succeeded(await run(words, { ...options, host, timeout: 30_000 })).stdout);
}
