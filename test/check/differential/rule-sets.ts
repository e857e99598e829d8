// Seeded rule sets for a router between a LAN on d0 and a WAN on d1, and flows to try them with.
import { Random } from "../../../src/base/random.js";

export const PORTS = [22, 23, 53, 80, 443, 8080];
/** By side, then by IP version. The last WAN host is remote: only a route leads to it. */
export const HOSTS = [
  { 4: ["198.18.0.1", "198.18.0.2", "198.18.7.1"], 6: ["2001:2:0:18::1", "2001:2:0:18::2"] },
  { 4: ["198.19.0.1", "198.19.0.2", "198.19.200.9"], 6: ["2001:2:0:19::1", "2001:2:0:19::2"] },
];
export const OWN = [
  { 4: "198.18.0.254", 6: "2001:2:0:18::fe" },
  { 4: "198.19.0.254", 6: "2001:2:0:19::fe" },
];
const FLOWS = 24;
const DISCOVERY = "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept";

export interface Attempt {
  side: number;
  protocol: string;
  client: string;
  server: string;
  serverPort: number;
  size: number;
}

export function generate(seed: number): { rules: string; attempts: Attempt[] } {
  const random = new Random(seed);
  const chance = (share: number) => random.fraction() < share;
  const pick = <Item>(items: readonly Item[]) => items[Math.floor(random.fraction() * items.length)];
  const maybe = (share: number, rule: string) => (chance(share) ? [rule] : []);
  const host = (end: string) => {
    const version = pick([4, 6]);
    return `${version === 4 ? "ip" : "ip6"} ${end} ${pick(pick(HOSTS)[version])}`;
  };
  const rule = () => {
    const protocol = pick(["tcp", "tcp", "udp"]);
    const verdicts = ["accept", "accept", "accept", "drop", "drop", "reject", "reject with icmpx admin-prohibited"];
    return [
      ...maybe(0.5, `iifname ${pick(["d0", "d1"])}`),
      ...maybe(0.4, chance(0.5) ? host(pick(["saddr", "daddr"])) : `meta nfproto ${pick(["ipv4", "ipv6"])}`),
      chance(0.8)
        ? `${protocol} ${chance(0.9) ? "dport" : "sport"} { ${pick(PORTS)}, ${pick(PORTS)} }`
        : `meta l4proto ${protocol}`,
      pick(protocol === "tcp" ? [...verdicts, "reject with tcp reset"] : verdicts),
    ].join(" ");
  };
  const rules = (most: number) => Array.from({ length: 1 + Math.floor(random.fraction() * most) }, rule);
  const state = chance(0.85) ? ["ct state established,related accept", ...maybe(0.7, "ct state invalid drop")] : [];
  const chain = (type: string, hook: string, priority: number, policy: string, body: string[]) =>
    `  chain ${type}_${hook} {\n    type ${type} hook ${hook} priority ${priority}; policy ${policy}\n${body.map((line) => `    ${line}\n`).join("")}  }\n`;
  const forward = [...state, ...rules(7), ...maybe(0.5, "iifname d0 accept"), ...maybe(0.15, "reject")];
  const forwards = [
    ...maybe(0.3, `iifname d1 ip daddr ${OWN[1][4]} tcp dport ${pick(PORTS)} dnat ip to ${HOSTS[0][4][0]}:80`),
    ...maybe(0.2, `iifname d0 ip daddr ${HOSTS[1][4][1]} udp dport 53 dnat ip to ${HOSTS[1][4][0]}`),
  ];
  const masquerade = maybe(0.5, `oifname d1 ${pick(["", "meta nfproto ipv4"])} masquerade ${pick(["", "random"])}`);
  const chains = [
    chain("filter", "forward", 0, pick(["drop", "drop", "accept"]), forward),
    chain("filter", "input", 0, pick(["drop", "accept"]), [DISCOVERY, ...state, ...rules(2)]),
    ...maybe(0.15, chain("filter", "output", 0, "drop", [DISCOVERY, ...state])),
    ...maybe(0.15, chain("filter", "prerouting", -300, "accept", [`tcp dport ${pick(PORTS)} drop`])),
    ...(forwards.length + masquerade.length > 0
      ? [chain("nat", "prerouting", -100, "accept", forwards), chain("nat", "postrouting", 100, "accept", masquerade)]
      : []),
  ];
  const attempts = Array.from({ length: FLOWS }, (_, index): Attempt => {
    // The first makes the targets of destination NAT hosts of the capture.
    const [side, version] = index === 0 ? [0, 4] : [pick([0, 1]), pick([4, 6])];
    const toRouter = index > 0 && chance(0.08);
    const protocol = chance(toRouter ? 0.85 : 0.65) ? "tcp" : "udp";
    const [client, server] = [side, 1 - side].map((end) =>
      index === 0 ? HOSTS[end][4][0] : pick(HOSTS[end][version]),
    );
    const size = chance(0.15) ? (protocol === "tcp" ? 6000 : 2000) : 40;
    return { side, protocol, client, server: toRouter ? OWN[side][version] : server, serverPort: pick(PORTS), size };
  });
  return { rules: `table inet test {\n${chains.join("")}}\n`, attempts };
}
