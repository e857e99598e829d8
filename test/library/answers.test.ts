// The sr calls, against the kernel's own stack.
import { expect } from "vitest";
import { needing } from "../support/harness.js";
import { onHost, routedNetwork, SERVICES, serve } from "./network.js";

const inLab = needing("lab");

inLab("ARP and neighbour discovery find the router, and list who is not there", async () => {
  const { client } = await routedNetwork();
  const found = await onHost(client, async ({ srp, srp1, packet, Ether, ARP, IPv6, ICMPv6 }) => {
    const asks = ["198.18.0.7", "198.18.0.254"].map((pdst) => packet(Ether(), ARP({ pdst })));
    const { answered, unanswered } = await srp(asks, { timeout: 0.3 });
    const solicit = ICMPv6({ type: "neighbour-solicitation", tgt: "2001:2:0:18::254" });
    const advert = await srp1(packet(Ether(), IPv6({ dst: "ff02::1:ff00:254" }), solicit), { iface: "c0" });
    return {
      answered: answered.map(({ request, answer }) => [request.summary(), answer.summary()]),
      unanswered: unanswered.map((request) => request.get("arp")?.pdst),
      advert: [advert?.get("ether")?.src, advert?.get("icmpv6")?.tgt, advert?.get("icmpv6")?.flags],
    };
  });
  expect(found).toEqual({
    answered: [
      ["ARP, Request who-has 198.18.0.254 tell 198.18.0.1", "ARP, Reply 198.18.0.254 is-at 02:00:00:00:18:fe"],
    ],
    unanswered: ["198.18.0.7"],
    advert: ["02:00:00:00:18:fe", "2001:2:0:18::254", "OSR"],
  });
});

inLab("pings are answered over IPv4 and IPv6, at both layers, in fragments, and on loopback", async () => {
  const { client } = await routedNetwork();
  const found = await onHost(client, async ({ sr, srp, packet, Ether, IP, IPv6, ICMP, ICMPv6 }) => {
    const pings = (data: string) => [
      [IP({ dst: "198.19.0.1" }), ICMP({ id: 7, seq: 1 }), data],
      [IPv6({ dst: "2001:2:0:19::1" }), ICMPv6({ id: 7, seq: 2 }), data],
    ];
    const results = [
      await srp(
        pings("frame").map((parts) => packet(Ether(), ...parts)),
        { timeout: 5 },
      ),
      await sr(pings("routed").map((parts) => packet(...parts))),
      await sr(
        pings("x".repeat(4000)).map((parts) => packet(...parts)),
        { session: "ip" },
      ),
      await sr(packet(IP({ dst: "127.0.0.1" }), ICMP(), "self")),
    ];
    return results.map(({ answered }) =>
      answered.map(({ answer, rtt }) => `${answer.layers} ${answer.payload.length} ${rtt > 0 && rtt < 5}`).sort(),
    );
  });
  expect(found).toEqual([
    ["ether,ip,icmp,raw 5 true", "ether,ipv6,icmpv6,raw 5 true"],
    ["ip,icmp,raw 6 true", "ipv6,icmpv6,raw 6 true"],
    ["ip,icmp,raw 4000 true", "ipv6,icmpv6,raw 4000 true"],
    ["ip,icmp,raw 4 true"],
  ]);
});

inLab("TCP, UDP and DNS get each their own answer", async () => {
  const { client, server } = await routedNetwork();
  await serve(server, SERVICES);
  const found = await onHost(client, async ({ sr, sr1, packet, IP, IPv6, TCP, UDP, DNS }) => {
    const [v4, v6] = [IP({ dst: "198.19.0.1" }), IPv6({ dst: "2001:2:0:19::1" })];
    const probes = [v4, v6].flatMap((ip) => [
      packet(ip, TCP({ dport: 80, seq: 2 ** 32 - 1 })),
      packet(ip, TCP({ dport: 81, seq: 100 })),
      packet(ip, TCP({ dport: 82, flags: "A", ack: 555 })),
      packet(ip, UDP({ sport: 4000, dport: 9 }), "anyone?"),
    ]);
    const { answered } = await sr(probes, { timeout: 5 });
    const dns = await sr1(packet(v4, UDP({ sport: 4000 }), DNS({ id: 9, qd: [{ name: "lab.example" }] })));
    const own = await sr1(packet(IP({ dst: "127.0.0.1" }), UDP({ sport: 9, dport: 9 })));
    const scan = await sr(
      Array.from({ length: 3000 }, (_, port) => packet(v4, TCP({ dport: port + 1 }))),
      { timeout: 10 },
    );
    return {
      lines: answered.map(({ request, answer }) => {
        const [tcp, icmp] = [answer.get("tcp"), answer.get("icmp") ?? answer.get("icmpv6")];
        const what = tcp ? `${tcp.flags} ${tcp.ack}` : `${icmp?.type}/${icmp?.code} ${answer.quoted?.payload}`;
        return `${request.layers[0]} ${(request.get("tcp") ?? request.get("udp"))?.dport} ${what}`;
      }),
      dns: [dns?.get("dns")?.id, dns?.get("dns")?.an],
      own: own?.get("icmp")?.code,
      scan: [
        scan.answered.length,
        scan.drops,
        scan.answered
          .filter(({ answer }) => answer.get("tcp")?.flags === "SA")
          .map(({ request }) => request.get("tcp")?.dport),
      ],
    };
  });
  expect(found.lines.sort()).toEqual([
    ...["ip 80 SA 0", "ip 81 RA 101", "ip 82 R 0", "ip 9 3/3 anyone?"],
    ...["ipv6 80 SA 0", "ipv6 81 RA 101", "ipv6 82 R 0", "ipv6 9 1/4 anyone?"],
  ]);
  expect(found.dns).toEqual([9, [{ name: "lab.example", type: "A", class: 1, ttl: 60, data: "198.19.0.1" }]]);
  expect([found.own, found.scan]).toEqual([3, [3000, 0, [80]]]);
});

inLab("a traceroute names each hop, even when its probes differ only in TTL", async () => {
  const { client } = await routedNetwork();
  const hops = await onHost(client, async ({ sr, packet, IP, IPv6, UDP, ICMPv6 }) => {
    const probes = [2, 1].flatMap((ttl) => [
      packet(IP({ dst: "198.19.0.1", ttl }), UDP({ dport: 33434 })),
      packet(IPv6({ dst: "2001:2:0:19::1", hlim: ttl }), ICMPv6({ seq: ttl })),
    ]);
    const { answered } = await sr(probes, { timeout: 5 });
    return answered.map(
      ({ request, answer }) =>
        `${request.get("ip")?.ttl ?? request.get("ipv6")?.hlim} ${(answer.get("ip") ?? answer.get("ipv6"))?.src}`,
    );
  });
  expect(hops.sort()).toEqual(["1 198.18.0.254", "1 2001:2:0:18::254", "2 198.19.0.1", "2 2001:2:0:19::1"]);
});

needing("lab", "nft")("retry sends only the unanswered again; a negative retry goes on while it helps", async () => {
  const { client, server } = await routedNetwork();
  // Of the pings that it sees, the server answers one in three.
  const lossy = () =>
    server.sh(`nft flush ruleset; nft 'add table ip t; add chain ip t c { type filter hook input priority 0; }
      add rule ip t c icmp type echo-request numgen inc mod 3 != 2 drop'`);
  const counts = [];
  for (const retry of [0, 1, -2]) {
    lossy();
    const run = onHost(
      client,
      async ({ sr, packet, IP, ICMP }) => {
        const pings = [1, 2, 3].map((seq) => packet(IP({ dst: "198.19.0.1" }), ICMP({ seq })));
        const { answered, unanswered } = await sr(pings, { timeout: 0.2, retry: Number(process.env.RETRY) });
        return [answered.length, unanswered.length];
      },
      { env: { RETRY: `${retry}` } },
    );
    counts.push(await run);
  }
  // The rounds bring 1, 0, 1, 0 and 1 answers.
  expect(counts).toEqual([
    [1, 2],
    [1, 2],
    [3, 0],
  ]);
});

inLab("multi takes every answer; loops and floods end by count, time, filter and signal", async () => {
  const { client, router } = await routedNetwork();
  router.sh("ip link add m0 link r0 type macvlan; ip address add 198.18.0.253/32 dev m0; ip link set m0 up");
  const found = await onHost(client, async (deck) => {
    const { packet, Ether, ARP, IP, ICMP } = deck;
    // Both of the router's interfaces on this link answer for its address.
    const ask = packet(Ether(), ARP({ pdst: "198.18.0.254" }));
    const [ping, lost] = ["198.19.0.1", "198.19.0.9"].map((dst) => packet(IP({ dst }), ICMP()));
    const said: string[] = [];
    const report = { prn: () => said.push("answer"), prnFail: () => said.push("none") };
    const sizes = ({ answered, unanswered }: { answered: unknown[]; unanswered: unknown[] }) => [
      answered.length,
      unanswered.length,
    ];
    const stop = new AbortController();
    let seen = 0;
    return {
      single: sizes(await deck.srp(ask)),
      multi: sizes(await deck.srp(ask, { multi: true, timeout: 0.3 })),
      filtered: sizes(await deck.sr(ping, { filter: "tcp", timeout: 0.1 })),
      loop: [sizes(await deck.srloop([ping, lost], { count: 2, inter: 0.01, timeout: 0.2, ...report })), said],
      endless: sizes(
        await deck.srploop(ask, { inter: 0.05, signal: stop.signal, prn: () => ++seen === 3 && stop.abort() }),
      ),
      flood: sizes(await deck.srflood(ping, { maxRetries: 500, timeout: 10 })),
      unique: sizes(await deck.srpflood(ask, { timeout: 0.2, inter: 0.001, unique: true })),
      stopped: sizes(await deck.srflood(ping, { timeout: 10, stopFilter: () => ++seen === 13 })),
      first: [(await deck.sr1flood(ping))?.get("icmp")?.type, (await deck.srp1flood(ask))?.get("arp")?.op],
      aborted: sizes(await deck.sr(ping, { signal: AbortSignal.abort() })),
      byDefault: (await deck.sr1(packet(IP({ dst: "198.19.0.1" }), ICMP({ type: "echo-reply" })))) ?? "timed out",
    };
  });
  expect(found).toEqual({
    single: [1, 0],
    multi: [2, 0],
    filtered: [0, 1],
    loop: [
      [2, 2],
      ["answer", "none", "answer", "none"],
    ],
    endless: [3, 0],
    flood: [500, 0],
    unique: [2, 0],
    stopped: [10, 0],
    first: [0, 2],
    aborted: [0, 1],
    byDefault: "timed out",
  });
});

inLab("what cannot be sent is refused in one line, and nothing goes out", async () => {
  const { client } = await routedNetwork();
  const { errors, sent } = await onHost(
    client,
    async ({ send, sendp, sr, sniff, packet, Ether, ARP, IP, UDP, AsyncSniffer }) => {
      const good = packet(IP({ dst: "198.19.0.1" }), UDP());
      const sniffer = await new AsyncSniffer({ iface: "c0", filter: "udp" }).start();
      const calls = [
        send([good, packet(IP({ dst: "198.18.9.9" }), UDP())]),
        send(packet(Ether(), ARP())),
        send(packet(IP({ dst: "198.19.0.1", flags: "DF" }), UDP(), Buffer.alloc(2000))),
        sendp(good, { iface: "c0" }),
        sendp(packet(Ether(), IP({ dst: "198.18.0.9" }), UDP())),
        sendp(packet(Ether()), { iface: "c1" }),
        sendp(Buffer.alloc(60) as never, { iface: "c0" }),
        sr(good, { stop_filter: () => true } as never),
        sr(good, { timeout: -1 }),
        sr(good, { filter: "prot 1" }),
        sniff({ timeout: 0 }),
      ];
      const errors = await Promise.all(calls.map((call) => call.then(() => "", String)));
      return { errors, sent: (await sniffer.stop()).length };
    },
  );
  expect(errors).toEqual(
    [
      "there is no route to 198.18.9.9",
      "packet 1 is not IP",
      "too long to send",
      "Put Ether() first",
      "198.18.0.9 does not answer ARP on c0",
      "there is no interface c1. Did you mean c0?",
      "that is not a packet",
      'sr has no option "stop_filter". Did you mean stopFilter?',
      'timeout is "-1"',
      'the filter "prot 1" is not valid',
      "there is no default route",
    ].map((text) => expect.stringContaining(text)),
  );
  expect([sent, errors.filter((text) => !/^PcapdeckError: .*$/.test(text))]).toEqual([0, []]);
});

inLab("a paced flood keeps the answers that come while it waits to send again", async () => {
  const { client, server } = await routedNetwork();
  await serve(server, SERVICES);
  const answers = await onHost(client, async ({ srflood, packet, IP, UDP, DNS }) => {
    const query = packet(IP({ dst: "198.19.0.1" }), UDP({ sport: 4000 }), DNS({ qd: [{ name: "lab.example" }] }));
    const { answered } = await srflood(query, { inter: 0.005, maxRetries: 20, timeout: 10 });
    return answered.filter(({ request, answer, rtt }) => rtt > 0 && request.time < answer.time).length;
  });
  expect(answers).toBe(20);
});
