import { connect, Host } from "./lab.js";
import {
  ACK,
  CLIENT_MAC,
  ethernet,
  FIN,
  filler,
  hex,
  type IpFields,
  ipv4,
  ipv6,
  PSH,
  SERVER_MAC,
  type Segment,
  SYN,
  tcp,
} from "./packets.js";

export const GATEWAYS = "198.18.0.254,198.19.0.254";
export const GATEWAYS6 = "2001:2:0:18::fe,2001:2:0:19::fe";

export const SETUPS = {
  bridge:
    "ip link add name br0 type bridge mcast_snooping 0; ip link set d0 master br0; ip link set d1 master br0; ip link set br0 up",
  router: `echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding
    for side in 0 1; do
      echo 0 > /proc/sys/net/ipv6/conf/d$side/accept_dad; echo 0 > /proc/sys/net/ipv6/conf/d$side/disable_ipv6
      ip address add 198.$((18 + side)).0.254/16 dev d$side; ip address add 2001:2:0:$((18 + side))::fe/64 dev d$side nodad
    done`,
};

/**
 * The kernel's firewall in a namespace of its own. A tester is wired to both its sides, by c0 and s0, and stands in
 * for the hosts of the benchmarking ranges there.
 */
export class Firewall {
  private constructor(
    readonly tester: Host,
    readonly device: Host,
  ) {}

  static async start(kind: keyof typeof SETUPS): Promise<Firewall> {
    const tester = await Host.start();
    const device = await Host.start(tester);
    connect(tester, "c0", device, "d0");
    connect(tester, "s0", device, "d1");
    device.sh(SETUPS[kind]);
    return new Firewall(tester, device);
  }

  /** Replaces the rules by one chain for each hook. */
  load(family: "bridge" | "inet" | "netdev", chains: Record<string, string>): void {
    const rules = Object.entries(chains).map(([hook, body], index) => {
      const type = /masquerade|[sd]nat /.test(body) ? "nat" : "filter";
      return `chain chain${index} { type ${type} hook ${hook} priority 0; ${body}; }`;
    });
    this.device.sh(`nft -f - <<'RULES'\nflush ruleset\ntable ${family} test {\n${rules.join("\n")}\n}\nRULES`);
  }

  close(): void {
    this.tester.close();
    this.device.close();
  }
}

/** A whole TCP connection of ten packets: handshake, a request, an answer in two segments, and the close. */
export function conversation(
  clientPort: number,
  serverPort: number,
  hosts: { client?: string; server?: string; request?: Buffer; size?: number } = {},
): Buffer[] {
  const { client = "198.18.0.1", server = "198.19.0.1", request = Buffer.from("GET /\r\n"), size = 100 } = hosts;
  const ip = (segment: Segment, fields: IpFields) => (client.includes(":") ? ipv6 : ipv4)(segment, fields);
  const up = (fields: object) => ethernet(ip(tcp(clientPort, serverPort, fields), { from: client, to: server }));
  const down = (fields: object) =>
    ethernet(ip(tcp(serverPort, clientPort, fields), { from: server, to: client }), {
      from: SERVER_MAC,
      to: CLIENT_MAC,
    });
  const [asked, answered] = [101 + request.length, 501 + 2 * size];
  const mss = hex("020405b4");
  return [
    up({ flags: SYN, seq: 100, ack: 0, options: mss }),
    down({ flags: SYN | ACK, seq: 500, ack: 101, options: mss }),
    up({ seq: 101, ack: 501 }),
    up({ flags: PSH | ACK, seq: 101, ack: 501, payload: request }),
    down({ seq: 501, ack: asked, payload: filler(size) }),
    down({ flags: PSH | ACK, seq: 501 + size, ack: asked, payload: filler(size) }),
    up({ seq: asked, ack: answered }),
    up({ flags: FIN | ACK, seq: asked, ack: answered }),
    down({ flags: FIN | ACK, seq: answered, ack: asked + 1 }),
    up({ seq: asked + 1, ack: answered + 1 }),
  ];
}
