import { expect } from "vitest";
import { needing, pair, range } from "../support/harness.js";
import { connect } from "../support/lab.js";
import { tap } from "../support/processes.js";
import { onHost, routedNetwork } from "./network.js";

const inLab = needing("lab");

needing("lab", "tcpdump")("sendp and sendpfast put the very bytes on the wire, as often as asked", async () => {
  const { client, server } = await pair();
  const wire = await tap(server, "s0");
  const { hex, results } = await onHost(client, async ({ sendp, sendpfast, packet, Ether, Dot1Q, IP, UDP }) => {
    const ends = { src: "198.18.0.1", dst: "198.19.0.1" };
    const ether = Ether({ src: "02:00:00:00:18:01", dst: "02:00:00:00:19:01" });
    const frames = [
      packet(ether, Dot1Q({ vlan: 5 }), IP(ends), UDP({ dport: 7 })),
      packet(ether, IP({ ...ends, chksum: 1, len: 99 })),
    ];
    const plain = await sendp(frames, { iface: "c0", count: 2, returnPackets: true });
    const paced = await sendp(frames[0], { iface: "c0", count: 3, inter: 0.05 });
    frames[1].nanos = 1e8;
    const recorded = await sendp(frames, { iface: "c0", realtime: true });
    const fast = await sendpfast(frames[0], { iface: "c0", count: 3, pps: 1000, replayArgs: ["--portmap=7:8"] });
    const none = await sendp(frames, { iface: "c0", signal: AbortSignal.abort() });
    return {
      hex: [...frames, frames[0].with("udp", { dport: 8 })].map(({ bytes }) => bytes.toString("hex")),
      results: [
        plain.sent,
        plain.packets.length,
        paced.seconds > 0.09,
        recorded.seconds > 0.09,
        fast.packets,
        none.sent,
      ],
    };
  });
  expect(results).toEqual([4, 4, true, true, 3, 0]);
  const arrived = (await wire.stop(12)).map(({ data }) => hex.indexOf(data.toString("hex")));
  expect(arrived).toEqual([0, 1, 0, 1, 0, 0, 0, 0, 1, 2, 2, 2]);
});

inLab("send follows the routing table packet by packet, and a loop ends on its signal", async () => {
  const { router } = await routedNetwork();
  const found = await onHost(router, async ({ send, AsyncSniffer, packet, IP, IPv6, UDP }) => {
    const sniffer = await new AsyncSniffer({ iface: { r0: "left", r1: "right" }, filter: "udp port 7" }).start();
    const to = (dst: string) => packet(dst.includes(":") ? IPv6({ dst }) : IP({ dst }), UDP({ dport: 7 }));
    await send(["198.18.0.1", "198.19.0.1", "2001:2:0:19::1"].map(to), { inter: 0.1 });
    await new Promise((resolve) => setTimeout(resolve, 200));
    const seen = await sniffer.stop();
    const looped = await send(to("198.19.0.1"), { loop: true, inter: 0.01, signal: AbortSignal.timeout(300) });
    return [
      ...seen.map((heard) => `${heard.sniffedOn} ${heard.summary()} ${heard.faults()}`),
      looped.sent > 1,
      sniffer.running,
    ];
  });
  expect(found).toEqual([
    "left IP 198.18.0.254.53 > 198.18.0.1.7: UDP, length 0 ",
    "right IP 198.19.0.254.53 > 198.19.0.1.7: UDP, length 0 ",
    "right IP6 2001:2:0:19::254.53 > 2001:2:0:19::1.7: UDP, length 0 ",
    true,
    false,
  ]);
});

inLab("sniff ends by count, filter, timeout, signal or break, and reports the kernel's drops", async () => {
  const { client } = await pair();
  client.sh("ip route add default dev c0");
  const found = await onHost(client, async ({ sniff, sendp, packet, Ether, IP, UDP }) => {
    const frame = (dport: number) =>
      packet(Ether({ dst: "02:00:00:00:19:01" }), IP({ dst: "198.19.0.1" }), UDP({ dport }));
    const port = (heard: ReturnType<typeof frame>) => heard.get("udp")?.dport ?? 0;
    const stop = new AbortController();
    const printed: number[] = [];
    const small = { bufferSize: 1 << 20 };
    const sniffs = [
      sniff({ ...small, count: 3 }),
      sniff({ ...small, stopFilter: (heard) => port(heard) === 1 }),
      sniff({ ...small, filter: "udp port 2 or 4 or 5", lfilter: (heard) => port(heard) % 2 === 0, count: 2 }),
      sniff({ ...small, signal: stop.signal }),
      sniff({ ...small, count: 2, store: false, prn: (heard) => printed.push(port(heard)) }),
      sniff({ ...small, filter: "tcp", timeout: 0.1 }),
    ];
    const stream = sniff(small);
    await sendp([0, 1, 2, 3, 4, 5].map(frame));
    stop.abort();
    const streamed = [];
    for await (const heard of stream) if (streamed.push(port(heard)) === 4) break;
    const lists = (await Promise.all(sniffs)).map((list) => list.map(port));

    const over = new AbortController();
    const cramped = sniff({ bufferSize: 1, signal: over.signal });
    await sendp(frame(7), { count: 5000 });
    over.abort();
    const { length, drops } = await cramped;
    const thrown = await sniff({
      ...small,
      startedCallback: () => void sendp(frame(1)),
      prn: () => JSON.parse("{"),
    }).catch((error) => error.name);
    return { lists, streamed, printed, accounted: length + drops, dropped: drops > 0, thrown };
  });
  expect(found).toEqual({
    lists: [[0, 1, 2], [0, 1], [2, 4], range(6), [], []],
    streamed: range(4),
    printed: [0, 1],
    accounted: 5000,
    dropped: true,
    thrown: "SyntaxError",
  });
});

inLab("bridgeAndSniff forwards, drops and replaces, each frame once", async () => {
  const { client } = await pair();
  connect(client, "a0", client, "a1");
  connect(client, "b0", client, "b1");
  const found = await onHost(client, async ({ bridgeAndSniff, AsyncSniffer, sendp, packet, Ether, IP, UDP }) => {
    const ends = { src: "198.18.0.1", dst: "198.19.0.1" };
    const frame = (dport: number) => packet(Ether({ dst: "02:00:00:00:19:01" }), IP(ends), UDP({ dport }));
    const port = (heard: ReturnType<typeof frame>) => heard.get("udp")?.dport;
    const far = await new AsyncSniffer({ iface: "b0" }).start();
    const near = await new AsyncSniffer({ iface: "a0" }).start();
    const bridged = await bridgeAndSniff("a1", "b1", {
      count: 4,
      timeout: 10,
      xfrm12: (heard) => (port(heard) === 3 ? heard.with("udp", { dport: 30 }) : port(heard) === 1),
      startedCallback: () =>
        void sendp([1, 2, 3].map(frame), { iface: "a0" }).then(() => sendp(frame(4), { iface: "b0" })),
    });
    const heard = [await far.stop(), await near.stop()].map((list) => list.map(port).sort());
    return [bridged.map((frame) => `${frame.sniffedOn} ${port(frame)}`), ...heard];
  });
  expect(found).toEqual([
    ["a1 1", "a1 2", "a1 3", "b1 4"],
    [1, 30, 4],
    [1, 2, 3, 4],
  ]);
});

inLab(
  "sniff hears again after its link has been down, and a frame above the MTU stops a list before it starts",
  async () => {
    const { client } = await pair();
    const found = await onHost(client, async ({ AsyncSniffer, sendp, packet, Ether, IP }) => {
      const frame = (size: number) =>
        packet(Ether({ dst: "02:00:00:00:19:01" }), IP({ dst: "198.19.0.1" }), Buffer.alloc(size));
      const sniffer = await new AsyncSniffer({ iface: "c0", count: 1, timeout: 10 }).start();
      process.getBuiltinModule("node:child_process").execSync("ip link set c0 down; ip link set c0 up");
      const refusal = await sendp([frame(1), frame(1481)], { iface: "c0" }).catch(String);
      await sendp(frame(1480), { iface: "c0" });
      return [refusal, (await sniffer.join())[0].bytes.length];
    });
    expect(found).toEqual([expect.stringContaining("packet 2 is too long to send on c0, whose MTU is 1500"), 1514]);
  },
);

inLab(
  "any hears every interface, each packet once, with its tag; an interface that is removed is an error",
  async () => {
    const { client } = await pair();
    connect(client, "a0", client, "a1");
    client.sh("ip link set lo up");
    const found = await onHost(client, async ({ AsyncSniffer, sniff, send, sendp, packet, Dot1Q, Ether, IP, UDP }) => {
      const sniffer = await new AsyncSniffer({ iface: "any" }).start();
      await send(packet(IP({ dst: "127.0.0.1" }), UDP({ dport: 7 })));
      const ends = { src: "198.18.0.1", dst: "198.19.0.1" };
      await sendp(packet(Ether({ dst: "02:00:00:00:19:01" }), Dot1Q({ vlan: 5 }), IP(ends), UDP({ dport: 9 })), {
        iface: "a0",
      });
      const heard = (await sniffer.stop())
        .filter((one) => one.has("udp"))
        .map((one) => `${one.bytes[1]} ${one.summary()}`);
      const startedCallback = () => void process.getBuiltinModule("node:child_process").execSync("ip link del a0");
      return [...heard, await sniff({ iface: "a1", timeout: 10, startedCallback }).catch(String)];
    });
    expect(found).toEqual([
      "0 IP 127.0.0.1.53 > 127.0.0.1.7: UDP, length 0",
      "4 vlan 5, IP 198.18.0.1.53 > 198.19.0.1.9: UDP, length 0",
      expect.stringMatching(/^[03] .*IP 198.18.0.1.53 > 198.19.0.1.9/),
      expect.stringContaining("a1 has been removed"),
    ]);
  },
);

inLab("async functions are awaited, and what a transform builds is filled in", async () => {
  const { client } = await pair();
  connect(client, "a0", client, "a1");
  connect(client, "b0", client, "b1");
  client.sh("ip link set b1 address 02:00:00:00:00:b1");
  const found = await onHost(client, async ({ bridgeAndSniff, AsyncSniffer, sniff, sendp, packet, Ether, IP, UDP }) => {
    const ends = { src: "198.18.0.1", dst: "198.19.0.1" };
    const frame = (dport: number) => packet(Ether({ dst: "02:00:00:00:19:01" }), IP(ends), UDP({ dport }));
    const offline = [1, 2, 3, 4].map(frame);
    const taken = await sniff({
      offline,
      lfilter: async (one) => one.get("udp")?.dport !== 1,
      stopFilter: async (one) => one.get("udp")?.dport === 3,
    });
    const fail = () => Promise.reject(new Error("from a callback"));
    const failures = [
      await sniff({ offline, prn: fail }).catch(String),
      await sniff({ iface: "a0", startedCallback: fail }).catch(String),
    ];
    const far = await new AsyncSniffer({ iface: "b0", count: 1, timeout: 5 }).start();
    await bridgeAndSniff("a1", "b1", {
      count: 1,
      xfrm12: async () => frame(5),
      startedCallback: () => sendp(frame(1), { iface: "a0" }),
    });
    return [taken.length, ...failures, (await far.join())[0].get("ether")?.src];
  });
  expect(found).toEqual([2, "Error: from a callback", "Error: from a callback", "02:00:00:00:00:b1"]);
});

inLab("a learned path MTU does not hold back a probe, and a silent next hop fails a send", async () => {
  const { client, router } = await routedNetwork();
  router.sh("ip link set r1 mtu 1280");
  const found = await onHost(client, async ({ send, sr1, packet, IP, IPv6, ICMP, ICMPv6 }) => {
    const probe = packet(IPv6({ dst: "2001:2:0:19::1" }), ICMPv6(), Buffer.alloc(1400));
    const types = [(await sr1(probe))?.get("icmpv6")?.type, (await sr1(probe))?.get("icmpv6")?.type];
    return [...types, await send(packet(IP({ dst: "198.18.0.9" }), ICMP())).catch(String)];
  });
  expect(found).toEqual([2, 2, expect.stringContaining("198.18.0.9 does not answer ARP on c0")]);
});
