import { PcapdeckError } from "../base/errors.js";
import { listWords, quote } from "../base/words.js";
import { flag, group, integer, nonEmpty, repeated, value } from "../cli/options.js";
import { DEFAULT_TEMPLATE, Template } from "../streams/flows/names.js";
import { DEFAULT_MAX_DECODED } from "../streams/flows/record.js";
import { DEFAULT_MAX_GAP } from "../streams/reassembler.js";

function lettersOf(known: string): (text: string) => string {
  return (text) => {
    const stranger = [...nonEmpty(text)].find((letter) => !known.includes(letter));
    if (stranger) throw new PcapdeckError(`there is no letter ${quote(stranger)}. Use ${listWords([...known])}`);
    return text;
  };
}

function checkTemplate(text: string): string {
  new Template(text);
  return text;
}

export const CONSOLE_MODES = ["console", "consoleBare", "hex"] as const;

export const FLOWS_OPTIONS = {
  ...group("Input", {
    read: repeated("FILE", nonEmpty, "Read a capture, a folder of captures, or - for standard input", {
      short: "r",
      detail: "Several are read in order, as one.",
    }),
    files: flag("Take the operands as captures, not as a filter", { short: "l" }),
    interface: value("NAME", nonEmpty, "Listen on this interface until interrupted", {
      short: "i",
      conflicts: ["read", "files"],
      default: "the first that has an address",
    }),
    noPromiscuous: flag("Do not put the interface into promiscuous mode", { short: "p" }),
    udp: flag("Also record UDP", { detail: "Datagrams are joined in the order of arrival, in files named *.udp." }),
  }),
  ...group("Flows", {
    maxBytes: value("BYTES", integer(), "Keep at most this much of each flow", { short: "b" }),
    minSkip: value("BYTES", integer(1), "Start a new file at a gap of this size or more", {
      short: "m",
      default: String(DEFAULT_MAX_GAP),
    }),
    strip: flag("Turn all but printable ASCII, CR and LF into dots", { short: "s" }),
    noPurge: flag("Remember closed connections until the limit on all connections is reached", { short: "P" }),
  }),
  ...group("Files", {
    outdir: value("FOLDER", nonEmpty, "Write into this folder, making it if need be", { short: "o", default: "." }),
    format: repeated("LETTERS", lettersOf("tTckmgMX"), "Change the names and the output", {
      short: "F",
      detail:
        "t and T put the Unix or ISO 8601 time before each name, and c the connection count after it. k, m and g " +
        "spread the files over one, two or three levels of folders. M adds MD5 sums to the reports. X writes no flow files.",
    }),
    template: value("TEMPLATE", checkTemplate, "Name the files by a template", {
      short: "T",
      default: DEFAULT_TEMPLATE,
    }),
    maxFds: value("COUNT", integer(1), "The most flow files to hold open", {
      short: "f",
      detail: "Any value is met: flows are written one at a time.",
    }),
    after: value("H", lettersOf("H"), "Split HTTP into heads, bodies and decoded bodies", {
      short: "A",
      conflicts: [...CONSOLE_MODES, "strip"],
    }),
    all: flag("The same as -AH -FM", { short: "a", conflicts: [...CONSOLE_MODES, "strip"] }),
    maxDecoded: value("BYTES", integer(1), "Stop decoding an HTTP body at this size", {
      default: String(DEFAULT_MAX_DECODED),
    }),
  }),
  ...group("Console", {
    console: flag("Print the flows with their names, and write no files", { short: "c" }),
    consoleBare: flag("The same, without the names", { short: "C" }),
    binary: flag("Print every byte as it is, control codes included", { short: "B" }),
    hex: flag("Print in hex", { short: "D" }),
    noNewline: flag("Add no newline after each piece", { short: "0" }),
    colour: flag("Print clients in blue, servers in red, and flows without a handshake in green", {
      short: "e",
      detail: "Followed by the word http, md5 or all, it means -AH, -FM or -a, as in tcpflow 1.3 and later.",
    }),
    color: flag("The same", { short: "g" }),
  }),
  ...group("Reports", {
    xml: value("FILE", nonEmpty, "Write the DFXML report here; - is standard output", {
      short: "X",
      default: "report.xml in the output folder, and none with -c or -C",
    }),
    noXml: flag("Write no DFXML report", { conflicts: ["xml"] }),
    json: flag("Print a line of JSON for each flow as it ends", { conflicts: CONSOLE_MODES }),
    debug: value("LEVEL", integer(), "0 is silent; from 10 up, name each flow as it ends", {
      short: "d",
      default: "1",
    }),
    verbose: flag("The same as -d 10", { short: "v" }),
    quiet: flag("The same as -d 0", { short: "q", conflicts: ["verbose"] }),
  }),
};
