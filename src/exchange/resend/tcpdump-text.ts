// -T: tcpdump's line for each packet, in the style of the 1990s or of today.
import { PcapdeckError } from "../../base/errors.js";
import { quote } from "../../base/words.js";
import { tryParseAddress } from "../../packet/addresses.js";
import type { Packet } from "../../packet/fields/packet.js";
import { Protocol } from "../../packet/protocols.js";
import { ICMP, ICMPv6, TCP, UDP } from "../build.js";
import type { Line, Script } from "./lines.js";
import { parsePort, tryProtocol } from "./names.js";
import { packetFrom, type Sketch, TCP_WINDOW } from "./sketch.js";

/** What tcpdump writes to standard error, which is often pasted along. */
export const TCPDUMP_CHATTER =
  /^(\^C)?(tcpdump: |listening on |reading from file |dropped privs|warning: |\d+ packets? (captured|received|dropped)|$)/i;
const NOT_IP = /(^| )(R?ARP|STP|LLDP|CDPv\d|LACPv\d|EAPOL|802\.3|ethertype (?!IPv[46]|802\.1Q))\b/i;
const ENDS = /(?<=^| )([\da-f][\w.:-]*|::[\w.:-]*) > ([\w.:-]+):(?= |$)/gi;
const LATER_FRAGMENT = /^((ip-proto-)?(1|6|17)|icmp|tcp|udp|frag \((0x[\da-f]+:)?[1-9]\d*\|\d+\))$/i;
const FIRST_FRAGMENT = /^frag \((0x[\da-f]+:)?0\|\d+\) /i;
const EXAMPLE = "Example: 192.0.2.1.1024 > 192.0.2.2.7: udp 12";

type TypeAndCode = [type?: number, code?: number];
const ICMP_MESSAGES: [pattern: RegExp, icmp: TypeAndCode, icmpv6: TypeAndCode][] = [
  [/echo request/i, [8], [128]],
  [/echo reply/i, [0], [129]],
  [/port \S+ unreachable|unreachable port/i, [3, 3], [1, 4]],
  [/host \S+ unreachable(,|$)|unreachable address/i, [3, 1], [1, 3]],
  [/net \S+ unreachable(,|$)|unreachable route/i, [3, 0], [1, 0]],
  [/time exceeded in-transit/i, [11], [3]],
  [/router solicitation/i, [10], [133]],
  [/router advertisement/i, [9], [134]],
  [/neighbor solicitation/i, [], [135]],
  [/neighbor advertisement/i, [], [136]],
];

interface End {
  address: string;
  port?: string;
}

function endOf(word: string): End | undefined {
  if (tryParseAddress(word)) return { address: word };
  const [, address = "", port] = /^(.+)\.([\w-]+)$/.exec(word) ?? [];
  return tryParseAddress(address) && { address, port };
}

export async function readTcpdumpText(script: Script): Promise<Packet[]> {
  const skipped: Line[] = [];
  const fragments: Line[] = [];
  const packets = await script.eachLine(async (text, line) => {
    if (TCPDUMP_CHATTER.test(text)) return undefined;
    // With -e the MACs come first, in the same form.
    for (const match of text.matchAll(ENDS)) {
      const [source, destination] = [endOf(match[1]), endOf(match[2])];
      if (!source || !destination) continue;
      const rest = text
        .slice(match.index + match[0].length)
        .trim()
        .replace(FIRST_FRAGMENT, "");
      if (source.port !== undefined || !LATER_FRAGMENT.test(rest))
        return packetFrom(sketchOf(source, destination, rest));
      fragments.push(line);
      return undefined;
    }
    if (!NOT_IP.test(text))
      throw new PcapdeckError(
        `${quote(text)} is not a line of tcpdump -n, which without -v is one a packet. ${EXAMPLE}`,
      );
    skipped.push(line);
    return undefined;
  });
  script.remark(skipped, "not IP; passed over");
  script.remark(fragments, "a later fragment; passed over, as the line of the first stands for its datagram");
  return packets;
}

function sketchOf(source: End, destination: End, text: string): Sketch {
  const ends = { src: source.address, dst: destination.address };
  const number = (pattern: RegExp): number | undefined => {
    const found = pattern.exec(text)?.slice(1).find(Boolean);
    return found === undefined ? undefined : Number(found);
  };
  const [word] = text.split(/[ ,:]/);
  const stated = number(/^(?:tcp|udp|\d+) (\d+)\b|^\S+ (\d+)$|\blength:? (\d+)|\((\d+)\)/i);
  if ((source.port === undefined) !== (destination.port === undefined))
    throw new PcapdeckError(`only one of the two addresses has a port. ${EXAMPLE}`);
  if (source.port !== undefined && destination.port !== undefined) {
    const ports = { sport: parsePort(source.port), dport: parsePort(destination.port) };
    const letters = /^(?:Flags \[(?:none|([FSRPUEW.]+))\]|([FSRPUEW.]+) (?=\d+:|ack|win))/i.exec(text);
    if (letters || /^(tcp|6)$/i.test(word)) {
      const acknowledges = letters?.[1]?.includes(".") || /\back \d/i.test(text);
      const flags =
        (letters?.[1] ?? letters?.[2] ?? "").replace(".", "").replace(/w/i, "C") + (acknowledges ? "A" : "");
      const [seq, ack, window = TCP_WINDOW] = [/\bseq (\d+)|^\S+ (\d+):/i, /\back (\d+)/i, /\bwin (\d+)/i].map(number);
      return {
        ...ends,
        protocol: Protocol.Tcp,
        transport: TCP({ ...ports, flags, seq, ack, window }),
        payload: stated,
      };
    }
    // tcpdump names TCP always, and UDP only if it cannot decode the payload.
    if (/^(udp|17)$/i.test(word) || (stated !== undefined && !/^(sctp|dccp)/i.test(word)))
      return { ...ends, protocol: Protocol.Udp, transport: UDP(ports), payload: stated };
    throw new PcapdeckError(
      `${quote(text)} is neither TCP nor UDP with a length. Use tcpdump -nq, or -x for the bytes`,
    );
  }
  const protocol = tryProtocol(word.replace(/^ip-proto-|(?<=^(igmp|gre|ospf|vrrp|pim))v\d$/i, ""));
  if (protocol === undefined || protocol === Protocol.Tcp || protocol === Protocol.Udp)
    throw new PcapdeckError(
      `${quote(text)} names no protocol that can be rebuilt without ports. Use tcpdump -x for the bytes`,
    );
  if (protocol !== Protocol.Icmp && protocol !== Protocol.Icmpv6) return { ...ends, protocol, payload: stated };
  const [type, code] =
    ICMP_MESSAGES.find(([pattern]) => pattern.test(text))?.[protocol === Protocol.Icmp ? 1 : 2] ?? [];
  if (type === undefined)
    throw new PcapdeckError(`${quote(text)} cannot be rebuilt from its text. Use tcpdump -x for the bytes`);
  const echo = /\becho re/i.test(text) ? { id: number(/\bid (\d+)/i), seq: number(/\bseq (\d+)/i) } : {};
  const tgt = /\b(?:who has|tgt is) ([\da-f:]+)/i.exec(text)?.[1];
  const transport = protocol === Protocol.Icmp ? ICMP({ type, code, ...echo }) : ICMPv6({ type, code, tgt, ...echo });
  return { ...ends, protocol, transport, payload: Math.max(0, (stated ?? 0) - (tgt ? 24 : 8)) };
}
