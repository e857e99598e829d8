// Test hosts in network namespaces of their own, with no route out. Tests, benchmarks and the demo use them.
import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";

const asRoot = process.getuid?.() === 0;
/** Without root, a user namespace gives the rights over the network namespace. */
const OWN_USER = asRoot ? [] : ["--map-root-user"];
const SAME_USER = asRoot ? [] : ["--user", "--preserve-credentials"];
const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;

export const ENVIRONMENT: NodeJS.ProcessEnv = {
  ...process.env,
  PATH,
  // Extra certificates take Node longer to load than all of pcapdeck does, and nothing here uses them.
  NODE_EXTRA_CA_CERTS: undefined,
  // The developer's taste in colour must not change what the tools print.
  FORCE_COLOR: undefined,
  NO_COLOR: undefined,
  NODE_V8_COVERAGE: process.env.PCAPDECK_COVERAGE && `${process.env.PCAPDECK_COVERAGE}/processes`,
};

export function succeeds(script: string): boolean {
  return spawnSync("sh", ["-c", script], { env: ENVIRONMENT }).status === 0;
}

export const hasProgram = (name: string) => succeeds(`command -v ${name}`);

/** Why no lab can be built here, or undefined if one can. */
export function whyNoLab(): string | undefined {
  if (process.platform !== "linux") return "network namespaces need Linux";
  const missing = ["unshare", "nsenter", "ip"].find((name) => !hasProgram(name));
  if (missing) return `${missing} is not installed`;
  const pair = ["ip", "link", "add", "name", "c0", "type", "veth", "peer", "name", "s0"];
  const trial = spawnSync("unshare", [...OWN_USER, "--net", ...pair], { env: ENVIRONMENT, encoding: "utf8" });
  return trial.status === 0 ? undefined : `no veth pair can be made in a namespace (${trial.stderr.trim()})`;
}

export class Host {
  private constructor(private readonly holder: ChildProcess) {}

  /** The namespace lives as long as its holder, which ends with this process's pipe to it. */
  static async start(beside?: Host): Promise<Host> {
    const hold = ["unshare", ...(beside ? [] : OWN_USER), "--net", "sh", "-c", "echo ready; exec cat"];
    const [program, ...args] = beside ? beside.command(hold) : hold;
    const holder = spawn(program, args, { env: ENVIRONMENT, stdio: ["pipe", "pipe", "inherit"] });
    await new Promise((resolve, reject) => {
      holder.stdout.once("data", resolve);
      holder.once("exit", () => reject(new Error("the namespace could not be made")));
    });
    const host = new Host(holder);
    // A quiet host: no IPv6 address, and so no neighbour discovery, until a test gives it one.
    host.sh("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6; ip link set lo up");
    return host;
  }

  get pid(): number {
    return this.holder.pid as number;
  }

  /** The command line that runs `words` on this host. */
  command(words: readonly string[]): string[] {
    return ["nsenter", `--target=${this.pid}`, ...SAME_USER, "--net", ...words];
  }

  sh(script: string): string {
    const [program, ...args] = this.command(["sh", "-ec", script]);
    const result = spawnSync(program, args, { env: ENVIRONMENT, encoding: "utf8", timeout: 60_000 });
    if (result.status !== 0) throw new Error(`${script}: ${result.stderr}`);
    return result.stdout;
  }

  /** The kernel's own count of what an interface has received. */
  received(link: string): { packets: number; bytes: number } {
    const row = readFileSync(`/proc/${this.pid}/net/dev`, "utf8")
      .split("\n")
      .find((line) => line.trim().startsWith(`${link}:`));
    const [bytes, packets] = (row ?? "").split(":")[1].trim().split(/\s+/).map(Number);
    return { packets, bytes };
  }

  close(): void {
    this.holder.kill();
  }
}

/** Joins two hosts with a veth pair, and brings both ends up. */
export function connect(near: Host, nearLink: string, far: Host, farLink: string, options = ""): void {
  near.sh(
    `ip link add name ${nearLink} ${options} type veth peer name ${farLink} ${options} netns ${far.pid}; ip link set ${nearLink} up`,
  );
  far.sh(`ip link set ${farLink} up`);
}

/**
 * A client on c0 and a server on s0. Each owns a half of the benchmarking ranges (RFC 2544, RFC 5180), so every
 * packet that the tests make is addressed to one of the two.
 */
export class Pair {
  private constructor(
    readonly client: Host,
    readonly server: Host,
  ) {}

  static async start(linkOptions = ""): Promise<Pair> {
    const client = await Host.start();
    const server = await Host.start(client);
    connect(client, "c0", server, "s0", linkOptions);
    client.sh("ip address add 198.18.0.1/16 dev lo; ip -6 route add local 2001:2:0:18::/64 dev lo");
    server.sh("ip address add 198.19.0.1/16 dev lo; ip -6 route add local 2001:2:0:19::/64 dev lo");
    return new Pair(client, server);
  }

  close(): void {
    this.client.close();
    this.server.close();
  }
}
