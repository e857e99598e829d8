import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { PcapdeckError } from "../../base/errors.js";
import { plural } from "../../base/words.js";
import { catalogued } from "../../cli/catalogue.js";
import { choice, flag, group, integer, nonEmpty, repeated, type Values, value } from "../../cli/options.js";
import { packageRoot } from "../../cli/package.js";
import { dieCleanlyOn, stopOnSignals } from "../../cli/signals.js";
import type { Terminal } from "../../cli/terminal.js";
import { defineTool } from "../../cli/tool.js";
import { applyToFile } from "../../inspect/apply-file.js";
import { type Config, defaultConfig, parseCustom, parseHost, readConfig } from "../../inspect/config.js";
import { SAVE_FORMATS } from "../../inspect/server/api.js";
import { MAX_PACKET } from "../../io/capture.js";
import { parseMac } from "../../packet/mac.js";
import { INSPECT_SECTIONS } from "./manual.js";

const DEFAULT_KEEP_MIB = 128;
const DEFAULT_REFRESH = 250;
const LEAST_REFRESH = 20;

const OPTIONS = {
  ...group("Packets", {
    read: value("FILE", nonEmpty, "Show a capture, or a .pkt, .pkc or .pkb file; - is standard input", { short: "r" }),
    interface: value("NAME", nonEmpty, "Capture and send on this interface", {
      short: "i",
      detail: "With -r, the list gets only the answers to what is sent.",
      conflicts: ["write", "apply"],
    }),
    count: value("N", integer(1), "Take only the first N packets that the filter selects", { short: "c" }),
    snaplen: value("BYTES", integer(0, MAX_PACKET), "Keep at most this much of each; 0 is all", { short: "s" }),
    noPromiscuous: flag("Do not put the interface in promiscuous mode", {
      short: "p",
      detail: "A real card then hides the answers to the ghost.",
    }),
    noOptimize: flag("Do not optimise the filter's code", { short: "O" }),
    keep: value("MIB", integer(1, 65_536), "Memory for a live capture, beyond which the oldest packets expire", {
      default: String(DEFAULT_KEEP_MIB),
    }),
  }),
  ...group("The page", {
    port: value("PORT", integer(0, 65_535), "The port on 127.0.0.1", { default: "any free one" }),
    timeout: value("MS", integer(0, 3_600_000), "How long live packets may wait before the page shows them", {
      short: "t",
      default: String(DEFAULT_REFRESH),
    }),
    numeric: flag("Look up no names for the addresses and ports of the open packet", { short: "n" }),
    big: flag("Start with big rows, which show each packet's layers", { short: "B" }),
    ghostIp: value("ADDRESS", parseHost, "The address of the ghost host"),
    ghostEther: value("MAC", parseMac, "Its MAC address. With both, ARP for it is answered"),
    custom: repeated("NAME=PROGRAM,ARG...", parseCustom, "Offer a program to the page, as custom(NAME)"),
    config: value("FILE", nonEmpty, "The configuration file; -cf is the same", { default: "~/.xiprc" }),
    fork: flag("Accepted for xip's sake, like -dm and -dmv; it has no effect", { short: "F" }),
  }),
  ...group("Without a browser", {
    apply: repeated("METHOD", nonEmpty, "Apply a method to every packet that the filter selects", {
      requires: ["read"],
      detail: "Methods run in the order given. The other packets are written unchanged.",
    }),
    write: value("FILE", nonEmpty, "The file to write; - is standard output", {
      short: "w",
      requires: ["read"],
      detail:
        "Without --apply it gets the selected packets only. It appears whole or not at all, and may be the input.",
    }),
    format: choice("FORMAT", SAVE_FORMATS, "The format to write", {
      default: "what the name ends in, or else the input's",
      requires: ["write"],
    }),
    onlySelected: flag("Leave out the packets that the filter does not select", { requires: ["write"] }),
    verbose: flag("Say how many packets were selected and written", { short: "v" }),
  }),
};

function configOf(values: Values<typeof OPTIONS>, terminal: Terminal): Config {
  const usual = join(homedir(), ".xiprc");
  const path = values.config ?? (existsSync(usual) ? usual : undefined);
  const config = path === undefined ? defaultConfig() : readConfig(path, terminal.warn);
  return {
    ...config,

    ghostIp: values.ghostIp ?? config.ghostIp,
    ghostEther: values.ghostEther ?? config.ghostEther,
    customs: new Map([...config.customs, ...(values.custom ?? [])]),
  };
}

export default defineTool({
  ...catalogued("inspect"),
  usage: [
    "-r FILE [-i INTERFACE] [OPTION...] [FILTER]",
    "-i INTERFACE [OPTION...] [FILTER]",
    "-r FILE --apply METHOD... -w FILE [FILTER]",
  ],
  description: [
    "Shows packets in a local web page, where any field can be changed and the packet sent again. It prints the page's URL, and " +
      "serves until it is interrupted. It takes xip's options, methods and configuration file. FILTER is an expression as for tcpdump.",
    "Wrong lengths and checksums are marked, and stay wrong until they are repaired. With --apply or -w there is no page: the same " +
      "methods are applied to a file.",
  ],
  options: OPTIONS,
  spellings: { "-cf": "--config", "-dm": "--fork", "-dmv": "--fork" },
  takesOperands: true,
  handlesSignals: true,
  sections: INSPECT_SECTIONS,
  examples: [
    ["pcapdeck inspect -r office.pcapng", "Browse and edit a capture."],
    [
      "sudo pcapdeck inspect -i eth1 --ghost-ip 192.0.2.7 --ghost-ether 02:00:00:00:00:07 not port 22",
      "Watch a link, and speak on it by hand as a host of your own.",
    ],
    [
      "pcapdeck inspect -r in.pcap --apply 'set(ip[0].ttl,7)' --apply 'sum()' -w out.pcap udp",
      "Change a field of every UDP packet, and repair the checksums.",
    ],
  ],
  async run({ values, operands, terminal }) {
    const common = {
      config: configOf(values, terminal),
      filter: operands.join(" "),
      noOptimise: values.noOptimize,
      snapLength: values.snaplen,
      count: values.count,
      warn: terminal.warn,
    };
    const { read: input, write: output, apply: methods = [], format, onlySelected } = values;
    if (input !== undefined && (output !== undefined || methods.length > 0)) {
      dieCleanlyOn(["SIGINT", "SIGTERM"]);
      const { selected, written } = await applyToFile({ ...common, input, output, methods, format, onlySelected });
      if (values.verbose) terminal.note(`${plural(selected, "packet")} selected, ${written} written`);
      return 0;
    }
    if (input === undefined && (values.interface ?? common.config.interface) === undefined)
      throw new PcapdeckError("say what to show: -r FILE, or -i INTERFACE");
    const { inspect } = await import("../../inspect/inspect.js");
    await inspect({
      ...common,
      input,
      interface: values.interface,
      noPromiscuous: values.noPromiscuous,
      numeric: values.numeric,
      big: values.big,
      refresh: Math.max(LEAST_REFRESH, values.timeout ?? DEFAULT_REFRESH),
      keepMib: values.keep ?? DEFAULT_KEEP_MIB,
      port: values.port,
      pageFolder: join(packageRoot(), "dist", "inspect-page"),
      signal: stopOnSignals().signal,
      ready(url) {
        terminal.print(url);
        if (terminal.isTerminal(2))
          terminal.note("open this URL in a browser, and keep it to yourself. Ctrl-C ends the server");
      },
    });
    return 0;
  },
});
