import { expect, onTestFinished } from "vitest";
import { type Entry, pcap } from "../support/capture-files.js";
import { conversation, Firewall, GATEWAYS } from "../support/firewall.js";
import { LIBPCAP, needing, scratch } from "../support/harness.js";
import * as p from "../support/packets.js";
import { deck, start } from "../support/processes.js";

export const NEEDS = ["lab", "nft", LIBPCAP];
export const withFirewall = needing(...NEEDS);
export const STATEFUL =
  "ct state established,related accept; ct state new iifname d0 tcp flags syn tcp dport != 23 accept; ct state new iifname d0 meta l4proto != tcp accept; drop";

export async function lab(kind: "bridge" | "router", frames: readonly Entry[] | Buffer) {
  const firewall = await Firewall.start(kind);
  onTestFinished(() => firewall.close());
  const place = scratch({ in: Buffer.isBuffer(frames) ? frames : pcap(frames) });
  const words = (extra: string[]) => [
    "check",
    "-i",
    "c0",
    "-I",
    "s0",
    "-t",
    ...(kind === "router" && !extra.includes("-g") ? ["-g", GATEWAYS] : []),
    ...extra,
    "in",
  ];
  const attempt = (...extra: string[]) => place.tryTool(words(extra), { host: firewall.tester });
  return {
    ...place,
    firewall,
    attempt,
    begin: (...extra: string[]) =>
      start(deck(...words(extra).filter((word) => word !== "-t")), { ...place.options, host: firewall.tester }),
    /** The JSON of a run that could judge. */
    async judged(...extra: string[]) {
      const { status, stdout, stderr } = await attempt("--json=-", ...extra);
      expect([0, 2], stderr).toContain(status);
      return { ...JSON.parse(stdout), status, stderr };
    },
  };
}

export const verdictsOf = (result: { flows: { verdict: string }[] }) => result.flows.map(({ verdict }) => verdict);
export const webAndTelnet = [...conversation(40001, 443), ...conversation(40002, 23)];
export const EXPECT = ["--must-pass", "tcp port 443", "--must-block", "tcp port 23"];
export const six = { client: p.CLIENT6, server: p.SERVER6 };
