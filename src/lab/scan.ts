// What is open between every pair of ends, and what differs between two sets of rules.

import type { Warn } from "../base/warnings.js";
import { isGroupAddress } from "../packet/addresses.js";
import { withoutStrings } from "./device/rule-set.js";
import { applyControls, isSameFate, runSweeps, type Sweep, singlePorts, sweepOf } from "./ranges.js";
import type { FlowOutcome, FlowRange, ScanChange } from "./result.js";
import { DISCOVERY } from "./run/conversation.js";
import type { Prober } from "./run/prober.js";
import { type FlowEndpoint, PROTOCOLS, SELF } from "./suite/suite.js";
import { addressesIn, bytesOf, hostIn, type Zones } from "./suite/zones.js";

const LAST_PORT = 65_535;
const MAX_NAMED = 32;
/** Flows that are prepared at once. */
const MAX_PREPARED = 70_000;
/** Rules that do more with a port than compare it with a number. */
const COMPUTES_ON_PORTS =
  /@(th|nh|ll),|\b[sd]port [&|^<>]{1,2} 0x|\b[sd]port (&|\||\^|<<|>>) |proto-(src|dst) [&|^]|\b(jhash|symhash|queue)\b|-m (u32|bpf)\b|-j (NFQUEUE|HMARK)|\d-\d+\/\d/;
const UNROUTED = /^(0\.|127\.|169\.254\.|2[45]\d\.|::1?$|fe[89ab].:)/;

/** Ports that no number in the rules separates meet the same rules, so one of each class is tried. */
export function portClasses(listing: string, everyPort: boolean): Sweep["ports"] {
  const bare = withoutStrings(listing).replace(/# handle \d+|\d+(\.\d+){3}(\/\d+)?/g, "");
  if (everyPort || COMPUTES_ON_PORTS.test(bare)) return singlePorts([[1, LAST_PORT]]);
  const numbers = [...bare.matchAll(/\b(0x[\da-f]+|\d+)\b/g)].map(([word]) => Number(word));
  const starts = [...new Set([1, ...numbers.flatMap((number) => [number, number + 1])])]
    .filter((port) => port >= 1 && port <= LAST_PORT)
    .sort((a, b) => a - b);
  return starts.map((first, index) => [first, (starts[index + 1] ?? LAST_PORT + 1) - 1]);
}

/** A host of each zone, the firewall, and an address of each host or block that the rules name. */
export function scanEnds(zones: Zones, listing: string, warn: Warn): FlowEndpoint[] {
  const plain = [...zones.names, ...(zones.bridged ? [] : [SELF])].map((name) => ({ label: name, zone: name }));
  const taken = new Set(
    plain.flatMap((end) =>
      [4, 6].map((version) => (end.zone === SELF ? undefined : zones.addressOf(end, end, version))),
    ),
  );
  const named = addressesIn(withoutStrings(listing));
  const singles = new Set(
    named.filter(({ address, length }) => length === bytesOf(address).length * 8).map(({ address }) => address),
  );
  const hosts = named.map(({ address, length }) =>
    length === bytesOf(address).length * 8
      ? address
      : hostIn(address, length, (host) => !singles.has(host) && zones.zoneOf(host) !== SELF),
  );
  const own = zones.bridged ? [] : zones.all.flatMap(({ addresses }) => addresses.map(({ address }) => address));
  const others = [...new Set(hosts)]
    .filter((host) => host !== undefined)
    .filter((host) => {
      const bytes = bytesOf(host);
      return (
        !taken.has(host) &&
        !own.includes(host) &&
        !UNROUTED.test(host) &&
        !isGroupAddress(bytes, 0, bytes.length) &&
        zones.zoneOf(host)
      );
    });
  if (others.length > MAX_NAMED)
    warn(
      `the rules name ${others.length} addresses and blocks, and only the first ${MAX_NAMED} are scanned. Write cases for the others`,
    );
  return [
    ...plain,
    ...[...others.slice(0, MAX_NAMED), ...own].map((address) => ({
      label: address,
      zone: zones.zoneOf(address),
      address,
    })),
  ];
}

/**
 * The ranges of each pair of ends, IP version and protocol, in an order that depends on the ends alone.
 * Inside addresses are also tried from the default zone, as a spoofer would send them.
 */
export async function scan(
  zones: Zones,
  ends: readonly FlowEndpoint[],
  ports: Sweep["ports"],
  prober: Prober,
): Promise<FlowRange[][]> {
  const found: FlowRange[][] = [];
  const outside = zones.all.find(({ isDefault }) => isDefault)?.name;
  const sources = ends.filter(({ zone, address }) => zone !== SELF || !address);
  const spoofed = sources
    .filter(({ zone }) => outside && zone !== outside && zone !== SELF)
    .flatMap((end) => zones.versionsBetween(end, end).map((version) => zones.addressOf(end, end, version)))
    .map((address): FlowEndpoint => ({ label: `${outside}:${address}`, zone: outside, address }));
  for (const from of [...sources, ...spoofed]) {
    const sweeps = ends.flatMap((to) => sweepsBetween(zones, from, to, ports));
    for (const { talk } of sweeps) talk.oneWay = spoofed.includes(from);
    const self = { label: SELF, zone: SELF };
    if (!zones.bridged && !from.address && zones.versionsBetween(from, self).includes(6)) {
      const discovery = sweepOf(zones, from, self, 6, DISCOVERY, [[0, 0]]);
      sweeps.push({ ...discovery, talk: { ...discovery.talk, oneWay: true } });
    }
    const step = Math.ceil(MAX_PREPARED / ports.length);
    for (let first = 0; first < sweeps.length; first += step)
      found.push(...(await runSweeps(prober, sweeps.slice(first, first + step))));
  }
  applyControls(found.flat());
  return found;
}

function sweepsBetween(zones: Zones, from: FlowEndpoint, to: FlowEndpoint, ports: Sweep["ports"]): Sweep[] {
  if (to.zone === from.zone) return [];
  return zones.versionsBetween(from, to).flatMap((version) => {
    const [client, server] = [zones.addressOf(from, to, version), zones.addressOf(to, from, version)];
    // `self` already stands for the firewall's address in the client's zone.
    if (
      server === client ||
      (to.address && server === zones.addressOf({ label: SELF, zone: SELF }, from, version) && !zones.bridged)
    )
      return [];
    return PROTOCOLS.map((protocol) =>
      sweepOf(zones, from, to, version, protocol, protocol === "icmp" ? [[0, 0]] : ports),
    );
  });
}

function outcomeIn({ verdict, stoppedAt, rejection, decidedBy, arrived, inconclusive }: FlowRange): FlowOutcome {
  return { verdict, stoppedAt, rejection, decidedBy, arrived, ...(inconclusive && { inconclusive }) };
}

/** Both scans must be of the same ends. What is inconclusive in either is no known change. */
export function changesBetween(before: readonly FlowRange[][], after: readonly FlowRange[][]): ScanChange[] {
  return after.flatMap((ranges, index) =>
    ranges.flatMap((now) =>
      before[index].flatMap((was): ScanChange[] => {
        const [a, b] = [was.ports ?? [0, 0], now.ports ?? [0, 0]];
        const shared: [number, number] = [Math.max(a[0], b[0]), Math.min(a[1], b[1])];
        if (
          shared[0] > shared[1] ||
          isSameFate(was, now) ||
          [was, now].some((flow) => flow.inconclusive?.cause === "rate-limit")
        )
          return [];
        const reach = ({ verdict }: FlowRange): number => (verdict === "passed" ? 2 : verdict === "partial" ? 1 : 0);
        const change = reach(now) > reach(was) ? "opened" : reach(now) < reach(was) ? "closed" : "changed";
        const { from, to, fromZone, toZone, client, server, ipVersion, protocol } = now;
        return [
          {
            from,
            to,
            fromZone,
            toZone,
            client,
            server,
            ipVersion,
            protocol,
            ports: now.ports && shared,
            change,
            was: outcomeIn(was),
            now: outcomeIn(now),
          },
        ];
      }),
    ),
  );
}
