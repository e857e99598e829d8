// Two routers with the same rules. Real sockets try one; `check` tries the other, with a capture of those sockets.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { Firewall, GATEWAYS, GATEWAYS6, SETUPS } from "../../support/firewall.js";
import { connect, Host } from "../../support/lab.js";
import { deck, ROOT, run, start, until } from "../../support/processes.js";
import { type Attempt, generate, HOSTS, OWN, PORTS } from "./rule-sets.js";

const HOUR = 3_600_000;
const KINDS = ["must-pass", "must-block", "must-stop"];
/** Clients on side 0 use ports from the first, and those on side 1 from the second. */
const CLIENT_PORTS = [10_000, 20_000];

export async function startAgent(host: Host, addresses: string[], ports = PORTS) {
  const words = [process.execPath, `${ROOT}test/check/differential/agent.mjs`, addresses.join(), ports.join()];
  const { child } = start(words, { host, openInput: true, timeout: HOUR });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  await lines.next();
  return {
    async ask(request: unknown) {
      child.stdin.write(`${JSON.stringify(request)}\n`);
      return JSON.parse((await lines.next()).value);
    },
    close: () => child.kill(),
  };
}

export interface Comparison {
  flows: number;
  /** The cause of each flow that `check` left undecided. */
  undecided: string[];
  /** Expectations that held, and that the sockets refute. */
  refuted: string[];
  /** Decided flows whose verdict is not what the sockets met. */
  disagreements: string[];
}

export class DifferentialLab {
  private nextPort = 0;
  private readonly folder = mkdtempSync(join(tmpdir(), "pcapdeck-differential-"));

  private constructor(
    private readonly firewall: Firewall,
    private readonly router: Host,
    private readonly hosts: Host[],
    private readonly agents: Awaited<ReturnType<typeof startAgent>>[],
  ) {}

  static async start(): Promise<DifferentialLab> {
    const firewall = await Firewall.start("router");
    const router = await Host.start(firewall.tester);
    const hosts = [await Host.start(router), await Host.start(router)];
    for (const side of [0, 1]) connect(hosts[side], "e0", router, `d${side}`);
    // The truth must not depend on the ration of ICMP errors. The router under check keeps it.
    router.sh(
      `${SETUPS.router}\necho 0 > /proc/sys/net/ipv4/icmp_ratemask; echo 0 > /proc/sys/net/ipv6/icmp/ratelimit`,
    );
    for (const [side, host] of hosts.entries()) {
      host.sh(`echo 0 > /proc/sys/net/ipv6/conf/e0/accept_dad; echo 0 > /proc/sys/net/ipv6/conf/e0/disable_ipv6
        ${HOSTS[side][4].map((address) => `ip address add ${address}/16 dev e0`).join("\n")}
        ${HOSTS[side][6].map((address) => `ip address add ${address}/64 dev e0 nodad`).join("\n")}
        ip route add 198.18.0.0/15 via ${OWN[side][4]}; ip -6 route add 2001:2::/48 via ${OWN[side][6]}`);
    }
    const own = OWN.flatMap(Object.values);
    const agents = await Promise.all([
      ...hosts.map((host, side) => startAgent(host, Object.values(HOSTS[side]).flat())),
      startAgent(router, own),
      startAgent(firewall.device, own),
    ]);
    return new DifferentialLab(firewall, router, hosts, agents);
  }

  async compare(seed: number): Promise<Comparison> {
    const { rules, attempts } = generate(seed);
    const path = (name: string) => join(this.folder, name);
    writeFileSync(path("rules"), `flush ruleset\n${rules}`);
    this.router.sh("nft flush ruleset");
    if (this.nextPort > 9000) this.nextPort = 0;
    const recorded = await this.record(attempts, [path("lan.pcap"), path("wan.pcap")]);
    for (const host of [this.router, this.firewall.device]) host.sh(`nft -f ${path("rules")}`);
    const expectations = recorded.flatMap(({ clientPort }) => KINDS.map((kind) => `--${kind}=port ${clientPort}`));
    const words = [
      "check",
      "-i",
      "c0",
      "-I",
      "s0",
      "--gateway",
      seed % 4 === 0 ? GATEWAYS6 : GATEWAYS,
      ...expectations,
    ];
    const [truth, { stdout, stderr }] = await Promise.all([
      this.truth(attempts),
      run(deck(...words, "--json=-", path("lan.pcap"), path("wan.pcap")), { host: this.firewall.tester }),
    ]);
    const result = JSON.parse(stdout);
    if (!result.flows) throw new Error(`seed ${seed}: ${stderr}`);
    const comparison: Comparison = { flows: attempts.length, undecided: [], refuted: [], disagreements: [] };
    for (const [index, { clientPort }] of recorded.entries()) {
      const flow = result.flows.find((candidate) => candidate.flow.includes(`:${clientPort} >`));
      const { outcome, reached } = truth[index];
      const story = `seed ${seed}: ${flow.flow} is ${flow.verdict}, and the socket was ${outcome}${reached ? " and reached" : ""}`;
      const refutes = {
        "must-pass": outcome !== "complete",
        "must-block": reached,
        "must-stop": outcome === "complete",
      };
      for (const { kind, filter, held } of result.expectations)
        if (filter === `port ${clientPort}` && held && refutes[kind]) comparison.refuted.push(`${kind}: ${story}`);
      const met = { passed: ["complete"], blocked: ["silent"], rejected: ["refused"], partial: ["silent", "refused"] };
      if (flow.inconclusive) comparison.undecided.push(flow.inconclusive.cause);
      else if (!met[flow.verdict].includes(outcome)) comparison.disagreements.push(story);
    }
    return comparison;
  }

  /** What real sockets meet under these rules. */
  withSockets(rules: string, attempts: Attempt[]) {
    writeFileSync(join(this.folder, "rules"), `flush ruleset\n${rules}`);
    this.router.sh(`nft -f ${join(this.folder, "rules")}`);
    if (this.nextPort > 9000) this.nextPort = 0;
    return this.truth(attempts);
  }

  close(): void {
    for (const closable of [...this.agents, ...this.hosts, this.router, this.firewall]) closable.close();
    rmSync(this.folder, { recursive: true, force: true });
  }

  /** Through the open router, with tcpdump on each client's own interface: offloaded checksums, TSO and all. */
  private async record(attempts: Attempt[], files: string[]) {
    const tried = [];
    for (const [side, host] of this.hosts.entries()) {
      const words = ["tcpdump", "-i", "e0", "-Z", "root", "--immediate-mode", "-s", "9000", "-U", "-w", files[side]];
      // Stragglers of the last rule set's connections are left out.
      const first = CLIENT_PORTS[side] + this.nextPort;
      const tap = start(
        [
          ...words,
          `not (tcp or udp) or portrange ${first}-${first + attempts.length} or ip[6:2] & 0x1fff != 0 or ip6[6] = 44`,
        ],
        { host },
      );
      await until(() => tap.output().includes("listening on"), "tcpdump to start");
      tried.push(...(await this.attempt(attempts, side)));
      await delay(100);
      tap.child.kill();
      await tap.finished;
    }
    if (tried.some(({ outcome }) => outcome !== "complete")) throw new Error("a flow failed through the open router");
    return tried.sort((a, b) => a.index - b.index);
  }

  private async truth(attempts: Attempt[]) {
    const tried = (await Promise.all([0, 1].map((side) => this.attempt(attempts, side)))).flat();
    const reached = (await Promise.all(this.agents.slice(0, 3).map((agent) => agent.ask(null)))).flat();
    return tried
      .sort((a, b) => a.index - b.index)
      .map(({ outcome, clientPort }) => ({
        outcome,
        reached: outcome === "complete" || reached.includes(String(clientPort)),
      }));
  }

  private async attempt(attempts: Attempt[], side: number) {
    const mine = attempts
      .map((attempt, index) => ({ ...attempt, index }))
      .filter((attempt) => attempt.side === side)
      .map((attempt) => ({ ...attempt, clientPort: CLIENT_PORTS[side] + this.nextPort++ }));
    const outcomes = await this.agents[side].ask(mine);
    return mine.map((attempt, position) => ({ ...attempt, outcome: outcomes[position] }));
  }
}

/** Compares the rule sets of these seeds, in several labs at once: most of the time goes in waiting. */
export async function compareAll(seeds: number[], labs: number): Promise<Comparison> {
  const total: Comparison = { flows: 0, undecided: [], refuted: [], disagreements: [] };
  const queue = [...seeds];
  const work = async () => {
    const lab = await DifferentialLab.start();
    try {
      for (let seed = queue.shift(); seed !== undefined; seed = queue.shift()) {
        const { flows, ...lists } = await lab.compare(seed);
        total.flows += flows;
        for (const [name, list] of Object.entries(lists)) total[name].push(...list);
      }
    } finally {
      queue.length = 0;
      lab.close();
    }
  };
  await Promise.all(Array.from({ length: labs }, work));
  return total;
}
