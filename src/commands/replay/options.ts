import { PcapdeckError } from "../../base/errors.js";
import { parseDecimal, parsePacketList } from "../../base/numbers.js";
import { quote } from "../../base/words.js";
import { DECODE_OPTIONS } from "../../cli/decoder.js";
import { anyText, choice, flag, group, integer, nonEmpty, type Values, value } from "../../cli/options.js";
import { OUTPUT_FORMATS } from "../../io/writer-options.js";
import type { Share, SourceOptions } from "../../replay/options.js";
import type { Pace } from "../../timing/schedule.js";
import { parseStartTime } from "../../timing/start-time.js";
import { INJECTOR_CHOICES } from "../../wire/open-injector.js";
import { type EDIT_OPTIONS, MTU_OPTIONS, SPLIT_OPTION } from "../edit-options.js";

const MAX_SHARDS = 1024;
const positive = (text: string): number => parseDecimal(text, { aboveZero: true });
const added = true;

export const PACE_OPTIONS = group("Speed", {
  multiplier: value("FACTOR", parseDecimal, "Replay at a multiple of the recorded speed", {
    short: "x",
    default: "1",
    conflicts: ["pps", "mbps", "topspeed", "oneatatime"],
    detail: "0 also means the recorded speed.",
  }),
  pps: value("RATE", positive, "Send this many packets a second", {
    short: "p",
    conflicts: ["mbps", "topspeed", "oneatatime"],
  }),
  ppsMulti: value("N", integer(1), "Send them in bursts of N", { default: "1", requires: ["pps"] }),
  mbps: value(
    "RATE",
    (text) => parseDecimal(text.replace(/(?<=\d)\s*(M|[Mm]bps)$/, "")),
    "Send this many megabits a second",
    {
      short: "M",
      conflicts: ["topspeed", "oneatatime"],
      detail: "Frames count as captured, without preamble, gap or frame check sequence. 0 means top speed.",
    },
  ),
  topspeed: flag("Send as fast as possible", { short: "t", conflicts: ["oneatatime"] }),
  maxsleep: value("MS", integer(), "Wait at most this many milliseconds between two packets", {
    default: "0, no limit",
  }),
});

export function paceOf({ multiplier, pps, ppsMulti, mbps, topspeed }: Values<typeof PACE_OPTIONS>): Pace {
  if (topspeed || mbps === 0) return { kind: "top" };
  if (pps !== undefined) return { kind: "pps", rate: pps, burst: ppsMulti };
  return mbps === undefined ? { kind: "recorded", multiplier: multiplier || 1 } : { kind: "mbps", rate: mbps };
}

function parseShard(text: string): Share {
  const [, part, count] = (/^\s*(\d+)\s*\/\s*(\d+)\s*$/.exec(text) ?? []).map(Number);
  if (part >= 1 && part <= count && count <= MAX_SHARDS) return { index: part - 1, count };
  throw new PcapdeckError(`${quote(text)} is not K/N, with K from 1 to N and N up to ${MAX_SHARDS}. Example: 2/4`);
}

export const REPLAY_OPTIONS = {
  ...group("Where to send", {
    intf1: value("IF", nonEmpty, "The interface for all packets, or for the primary (client) side", {
      short: "i",
      conflicts: ["write"],
    }),
    intf2: value("IF", nonEmpty, "The interface for the secondary (server) side", {
      short: "I",
      detail: "With -w it names a second file.",
    }),
    write: value("FILE", nonEmpty, "Write the packets to a file, stamped with their scheduled times", {
      short: "w",
      detail: "It needs no privilege, and takes as long as sending would. - is standard output.",
    }),
    format: choice("FORMAT", OUTPUT_FORMATS, "The format for -w", {
      added,
      requires: ["write"],
      default: "nsecpcap; pcapng for a name that ends in .pcapng, or for several link types",
    }),
    cachefile: value("FILE", nonEmpty, "Split the packets between the sides as this cache file from prep says", {
      short: "c",
      conflicts: ["dualfile"],
      requires: [["intf2", "write"]],
    }),
    split: SPLIT_OPTION,
    dualfile: flag("Take the captures in pairs from a tap, one for each side, in time order", {
      short: "2",
      requires: [["intf2", "write"]],
    }),
    listnics: flag("List the network interfaces, and exit", { immediate: true }),
    noConvert: flag("Do not convert frames to the interface's link type", { added }),
  }),
  ...PACE_OPTIONS,
  ...group("Speed", {
    oneatatime: flag("Ask on standard input before each packet", { short: "o" }),
    startAt: value("TIME", parseStartTime, "Start at a wall-clock time", {
      added,
      detail:
        "TIME is ISO 8601 (2030-01-31T12:00:00Z), a time today (12:00:00), seconds since 1970, or +SECONDS from now.",
    }),
    timer: choice("MODE", ["gtod", "nano", "select", "ioport"], "How to wait", {
      short: "T",
      default: "gtod",
      detail:
        "ioport spins all the time. The others all sleep until shortly before a packet is due, and spin from there.",
    }),
  }),
  ...group("What to send", {
    loop: value("N", integer(), "Go through the captures N times; 0 is endless", { short: "l", default: "1" }),
    loopdelayMs: value("MS", integer(), "Wait this many milliseconds between loops", {
      requires: ["loop"],
      conflicts: ["loopdelayNs"],
    }),
    loopdelayNs: value("NS", integer(), "Wait this many nanoseconds between loops", { requires: ["loop"], added }),
    uniqueIp: flag("Give each loop new IP addresses", {
      requires: ["loop"],
      detail: "Packets that are not IP go out in the first loop only.",
    }),
    uniqueIpLoops: value("N", integer(1), "Change the addresses only every N loops", {
      default: "1",
      requires: ["uniqueIp"],
    }),
    uniquePorts: flag("Give each loop new client ports", { added, requires: ["loop"] }),
    limit: value("N", integer(1), "Stop after N packets", { short: "L" }),
    duration: value("SECONDS", positive, "Stop after this long"),
    include: value("LIST", parsePacketList, "Send only these packets of each file: 7,11,20-23,174-", {
      conflicts: ["exclude"],
    }),
    exclude: value("LIST", parsePacketList, "Send all but these packets of each file"),
    filter: value("EXPR", anyText, "Send only packets that match this pcap filter", { added }),
    keepFragments: flag("Also send the later fragments of each datagram whose first fragment --filter selects", {
      since: 2,
      requires: ["filter"],
    }),
    start: value("SECONDS", parseDecimal, "Skip the first seconds of the capture", { added }),
    end: value("SECONDS", parseDecimal, "Stop this far into the capture", { added }),
    loss: value(
      "PERCENT",
      (text) => parseDecimal(text.replace(/%$/, ""), { most: 100 }),
      "Leave out this share of the packets, at random",
    ),
    lossSeed: value("NUMBER", integer(), "Lose the same packets in every run", { added, requires: ["loss"] }),
    pktlen: flag("Fill packets that were cut at capture with zeros, up to their wire length"),
    ...MTU_OPTIONS,
  }),
  ...group("How to send", {
    preloadPcap: flag("Read the captures into memory first", { short: "K" }),
    injector: choice("KIND", INJECTOR_CHOICES, "The way out", {
      added,
      default: "auto, which is packet on Linux and libpcap elsewhere",
      conflicts: ["xdp", "raw", "netmap", "ioUring"],
    }),
    xdp: flag("Send through AF_XDP: zero-copy where the driver has it, else copy mode", {
      conflicts: ["raw"],
      detail: "It skips tc and capture taps.",
    }),
    xdpBatchSize: value("N", integer(1, 4096), "Give AF_XDP at most N packets a call", { default: "256" }),
    raw: flag("Send IP packets through the host's own stack, which finds the next hop"),
    qdiscBypass: flag("Skip the interface's queue, and with it tc", { added, conflicts: ["raw"] }),
    workers: value("N", integer(1, 64), "Send from N threads, each with its own connections", {
      added,
      default: "1",
      detail: "Rates and --limit are totals.",
    }),
    shard: value("K/N", parseShard, "Send only the Kth of N parts of the connections", {
      added,
      detail:
        "K counts from 1. Rates and --limit are totals over all N parts. With --start-at, several hosts replay one capture together.",
    }),
    giveUp: value("SECONDS", positive, "Fail when an interface has taken nothing for this long", {
      added,
      default: "5",
    }),
    netmap: flag("Accepted for old scripts; AF_XDP is used", { conflicts: ["raw"] }),
    nmDelay: value("SECONDS", integer(), "Accepted for old scripts; no delay is needed"),
    ioUring: flag("Accepted for old scripts; the batched packet socket is used"),
  }),
  ...group("Reporting", {
    quiet: flag("Print only warnings and the summary, without colour", { short: "q" }),
    suppressWarnings: flag("Print no warnings", { short: "W" }),
    ...DECODE_OPTIONS,
    stats: value("SECONDS", integer(), "Print running figures this often, or with 0 after each loop"),
    noFlowStats: flag("Do not count flows", { conflicts: ["flowExpiry"] }),
    flowExpiry: value(
      "SECONDS",
      integer(0, 2_000_000),
      "Count a flow anew after it was idle this long in the capture",
      { default: "0, never" },
    ),
    json: value("FILE", nonEmpty, "Write the summary as JSON, with the lateness against the schedule", {
      added,
      detail: "With -, the JSON goes to standard output and the text to standard error.",
    }),
    strict: flag("Exit with 1 if a packet failed or could not be edited, or a file was cut short", { added }),
    pid: flag("Print the process id first", { short: "P" }),
  }),
};

export type ReplayValues = Values<typeof REPLAY_OPTIONS> & Values<typeof EDIT_OPTIONS>;

export function sourceOptionsOf(values: Omit<ReplayValues, "injector">, inputs: readonly string[]): SourceOptions {
  const { split, include, exclude, filter, keepFragments, start, end } = values;
  if ((start ?? 0) > (end ?? Number.POSITIVE_INFINITY))
    throw new PcapdeckError("--start lies after --end. Both count from the first packet");
  const renamed = {
    dualFile: values.dualfile,
    cacheFile: values.cachefile,
    preload: values.preloadPcap,
    loops: values.loop,
  };
  return { inputs, split, include, exclude, filter, keepFragments, start, end, ...renamed };
}
