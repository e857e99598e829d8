import { PcapdeckError } from "../../base/errors.js";
import { parseDecimal } from "../../base/numbers.js";
import { quote } from "../../base/words.js";
import {
  anyText,
  choice,
  flag,
  group,
  integer,
  nonEmpty,
  type Option,
  type OptionTable,
  repeated,
  value,
} from "../../cli/options.js";
import type { Invocation } from "../../cli/tool.js";
import { parseChoice } from "../../play/from-capture.js";
import { DEFAULT_SEED } from "../../play/recording.js";
import { parseTarget } from "../../play/targets.js";

export const DEFAULT_AUTO = 5;
export const DEFAULT_TIMEOUT = 30;
export const DEFAULT_SETTLE = 0.5;
export const DEFAULT_ACCEPT_TIMEOUT = 300;
const DEFAULT_FUZZ = 230;
/** Node's timers hold no more than 24 days. */
const MAX_WAIT = 2_000_000;

const seconds = (text: string): number => parseDecimal(text, { aboveZero: true, most: MAX_WAIT });

/** Checks a value and keeps its text, which --remote-ssh passes on. */
function checked(check: (text: string) => unknown): (text: string) => string {
  return (text) => {
    check(text);
    return text;
  };
}

function checkAlpn(text: string): void {
  if (text.split(",").some((name) => name === "" || Buffer.byteLength(name) > 255))
    throw new PcapdeckError(`${quote(text)} is not a list of protocols. Example: h2,http/1.1`);
}

function checkHost(text: string): void {
  if (!parseTarget(text).host) throw new PcapdeckError(`${quote(text)} names no host`);
}

function refused(help: string, why: string): Option<boolean> {
  const parse = (): never => {
    throw new PcapdeckError(why);
  };
  return { ...flag(help), parse };
}

/** Each of these options conflicts with the others. */
function oneOf<Table extends OptionTable>(table: Table): Table {
  const keys = Object.keys(table);
  const rivals = (key: string): string[] => [...keys.filter((other) => other !== key), ...(table[key].conflicts ?? [])];
  return { ...table, ...Object.fromEntries(keys.map((key) => [key, { ...table[key], conflicts: rivals(key) }])) };
}

const NO_SCTP = "SCTP is not supported. Use TCP or UDP";

export const SOURCE_OPTIONS = group("Source", {
  ...oneOf({
    pcap: value("FILE", nonEmpty, "A capture: a path, a file or http(s) URL, or - for standard input"),
    smcap: value("FILE", nonEmpty, "A smithproxy log, named in the same ways"),
    gencap: value("SEED", anyText, "Make up 2 to 24 messages from a seed"),
    script: value("FILE", nonEmpty, "A JavaScript module, as --export writes it"),
  }),
  connection: value(
    "CLIENT",
    parseChoice,
    "The conversation to use: its client's ADDRESS:PORT, or its number in --list",
    { default: "the only one" },
  ),
});

export const ACTION_OPTIONS = group(
  "Action",
  oneOf({
    client: value("TARGET", checked(parseTarget), "Connect to HOST:PORT, [IPV6]:PORT, HOST or a PORT of this host", {
      detail: "Without a port, or with 0, it is the recorded one.",
    }),
    server: value(
      "TARGET",
      checked(parseTarget),
      "Listen on ADDRESS:PORT or PORT, and serve one client after another",
      {
        optional: true,
        default: "all addresses, and the recorded port",
      },
    ),
    list: flag("List the conversations"),
    export: value("FILE", nonEmpty, "Write the conversation as a script; never overwrites", {
      detail: "A name without an extension gets .mjs.",
    }),
    pack: value("FILE", nonEmpty, "Write one file, with the conversation and any keys, that plays on bare Node"),
    toPcap: value("FILE", nonEmpty, "Write the conversation as a capture, without touching the network", {
      added: true,
    }),
    smprint: choice("FIELD", ["sip", "sport", "dip", "dport", "proto"], "Print one fact about the conversation"),
  }),
);

export const PEM_OPTIONS = group("TLS", {
  cert: value("FILE", nonEmpty, "This side's certificate, in PEM", { default: "on a server, a self-signed one" }),
  key: value("FILE", nonEmpty, "Its key", { default: "the one in that file" }),
  cacert: value("FILE", nonEmpty, "A CA: the server signs with it for the name that each client asks for"),
  cakey: value("FILE", nonEmpty, "The CA's key", { default: "the one in that file" }),
});

export const PAYLOAD_OPTIONS = group("Payload", {
  scriptArgs: value("TEXT", anyText, "Give this to the script's hooks, as play.args"),
  fuzz: value(
    "LEVEL",
    (text) => (/^[+-]?\d+$/.test(text) ? Math.min(255, Math.max(0, Number(text))) : DEFAULT_FUZZ),
    "Replace each byte for which a random byte is above LEVEL, from 0 to 255",
    {
      optional: true,
      default: String(DEFAULT_FUZZ),
      detail: "Two players with one level and seed agree on the result.",
    },
  ),
  fuzzMagic: value("SEED", anyText, "The seed for that", { default: DEFAULT_SEED }),
});

/** How to play. These are all that --remote-ssh passes on. */
export const PLAYING_OPTIONS = {
  ...group("Payload", {
    scatter: flag("Send TCP messages in up to four pieces, 10 to 190 ms apart"),
    scatterMagic: value("SEED", anyText, "The seed for that", { default: DEFAULT_SEED }),
  }),
  ...group("Transport", {
    tcp: flag("Use TCP, whatever was recorded", { conflicts: ["udp"] }),
    udp: flag("Use UDP, whatever was recorded", { conflicts: ["ssl", "socks"] }),
    sctp: refused("Refused: SCTP is not supported", NO_SCTP),
    sport: value("PORT", integer(0, 65_535), "The client's source port"),
    socks: value("HOST[:PORT]", checked(checkHost), "Connect through a SOCKS5 proxy, at port 1080 unless named", {
      requires: ["client"],
    }),
  }),
  ...group("TLS", {
    ssl: flag("Play inside TLS"),
    ssl3: refused("Refused: OpenSSL no longer has SSL 3", "OpenSSL no longer has SSL 3. The oldest version is --tls1"),
    ...oneOf({
      tls1: flag("Where TLS is used, use only version 1.0"),
      "tls1-1": flag("Only 1.1"),
      "tls1-2": flag("Only 1.2"),
      "tls1-3": flag("Only 1.3"),
    }),
    cipher: value("LIST", nonEmpty, "An OpenSSL cipher list"),
    sni: value("NAME", nonEmpty, "The name that the client asks for; on a server, the name if it asks for none"),
    alpn: value("LIST", checked(checkAlpn), "The protocols to offer or accept, such as h2,http/1.1"),
    ecdhCurve: value("NAME", nonEmpty, "The curve for the key exchange"),
    verify: flag("Make the client check the server's certificate, against --cacert if given", {
      added: true,
      requires: ["client"],
    }),
  }),
  ...group("Pacing and exit", {
    auto: value(
      "SECONDS",
      (text) => (text === "" ? DEFAULT_AUTO : parseDecimal(text, { most: MAX_WAIT })),
      "Wait this long for a command, then send",
      {
        optional: true,
        conflicts: ["noauto"],
        default: `${DEFAULT_AUTO} at a terminal or without SECONDS, else 0`,
      },
    ),
    noauto: flag("Send only on command"),
    nostdin: flag("Read no commands, unless with --noauto"),
    exitoneot: flag("Exit when the conversation ends"),
    exitondiff: flag("Exit with status 2 at the first answer that is not the same"),
    dieAfter: value("SECONDS", seconds, "Exit with status 241 after this long"),
    timeout: value("SECONDS", seconds, "The longest wait for a connection, a handshake, an answer or a hook", {
      added: true,
      default: String(DEFAULT_TIMEOUT),
    }),
    settle: value("SECONDS", seconds, "The silence that ends an answer which differs from the recording", {
      added: true,
      default: String(DEFAULT_SETTLE),
    }),
    acceptTimeout: value("SECONDS", seconds, "The server's longest wait for a client", {
      added: true,
      default: `${DEFAULT_ACCEPT_TIMEOUT} with --exitoneot; else it serves until it is stopped`,
    }),
  }),
  ...group("Output", {
    nohex: flag("Do not dump what is sent"),
    nocolor: flag("Use no colour"),
    verbose: flag("Dump messages whole, those received too; with --list, show each direction"),
    debug: flag("The same as --verbose"),
  }),
};

const REMOTE_OPTIONS = group("Remote", {
  remoteSsh: value(
    "[USER@]HOST[:PORT]",
    checked((text) => checkHost(text.replace(/^.*@/, ""))),
    "Play on another host, through ssh",
    {
      requires: [["client", "server"]],
      conflicts: ["noauto"],
      detail: "That host needs only Node 20. ssh's configuration and host-key checks apply.",
    },
  ),
  remoteSshUser: value("USER", nonEmpty, "Log in as this user", { requires: ["remoteSsh"] }),
  remoteSshPassword: value("PASSWORD", anyText, "Log in with this password", {
    requires: ["remoteSsh"],
    detail: "Other users can see a command line; a key or a preset file is safer.",
  }),
  remoteSshOption: repeated("OPTION", nonEmpty, "Give this to ssh's -o", { requires: ["remoteSsh"], added: true }),
  remoteNode: value("PATH", nonEmpty, "Node on that host", { requires: ["remoteSsh"], added: true, default: "node" }),
});

export const PLAY_OPTIONS = {
  ...SOURCE_OPTIONS,
  ...ACTION_OPTIONS,
  ...PAYLOAD_OPTIONS,
  ...PLAYING_OPTIONS,
  ...PEM_OPTIONS,
  ...REMOTE_OPTIONS,
};

export type PlayCall = Invocation<typeof PLAY_OPTIONS>;
