// The hex dumps of tcpdump -x, -xx, -X and -XX.
import { quote } from "../../base/words.js";
import { locateFrame } from "../../packet/fields/dissect.js";
import { Packet } from "../../packet/fields/packet.js";
import { LinkType } from "../../packet/link-types.js";
import { isArpForIpv4 } from "../../packet/neighbours.js";
import type { Line, Script } from "./lines.js";
import { TCPDUMP_CHATTER } from "./tcpdump-text.js";

export const DUMP_LINE = /^(\s*)0x([\da-f]{4,}):\s*(.*)$/i;
/** Up to eight groups. The text column of -X comes after two spaces. */
const DUMP_BYTES = /^((?:[\da-f]{4}\s){0,7}(?:[\da-f]{2}){1,2})(?:\s{2,}(\S.*))?$/i;
/** -x starts at the IP header; -xx at one of the others. */
const CANDIDATES = [LinkType.Raw, LinkType.Ethernet, LinkType.Cooked2, LinkType.Cooked, LinkType.Null];
const MOST_PADDING = 50;

export function readDumps(script: Script): Packet[] {
  // With -v, dumps of parts that tcpdump cannot decode stand further in than the packet's own.
  const indent = script.lines.reduce(
    (least, { text }) => Math.min(least, DUMP_LINE.exec(text)?.[1].length ?? least),
    99,
  );
  const dumps: Buffer[][] = [];
  let size = Number.NaN;
  let headed = false;
  let bare: Line | undefined;
  const requireDump = (): void => {
    if (bare)
      throw script.refuse(bare, `${quote(bare.text)} has no hex dump under it. Use tcpdump -x or -xx throughout`);
  };
  for (const line of script.lines) {
    const [, spaces, offset, rest] = DUMP_LINE.exec(line.text) ?? [];
    if (spaces?.length === indent) {
      const at = Number.parseInt(offset, 16);
      // With -v, some payloads get a dump of their own under the same heading, before the packet's.
      if (at === 0 && headed && !Number.isNaN(size)) dumps.pop();
      if (at === 0) dumps.push([]);
      else if (at !== size)
        throw script.refuse(line, `the dump goes on at 0x${offset}, so a line is missing or repeated`);
      const bytes = bytesOf(rest.trim());
      if (!bytes) throw script.refuse(line, `${quote(rest)} is not tcpdump's hex. Example: 4500 001e 0001 0000`);
      dumps[dumps.length - 1].push(bytes);
      [size, bare] = [at + bytes.length, undefined];
    } else if (!/^[\s#]/.test(line.text) && !TCPDUMP_CHATTER.test(line.text)) {
      requireDump();
      [size, bare, headed] = [Number.NaN, line, true];
    } else if (/^\s*0x/i.test(line.text) && spaces === undefined && line.text.search(/\S/) === indent) {
      throw script.refuse(line, `${quote(line.text.trim())} is not a line of a dump. Example: 0x0000:  4500 001e`);
    }
  }
  requireDump();
  return packetsOfDumps(dumps);
}

export function packetsOfDumps(dumps: readonly Buffer[][]): Packet[] {
  const packets = dumps.map((parts) => Buffer.concat(parts));
  const scores = CANDIDATES.map((linkType) => packets.reduce((total, bytes) => total + likeness(bytes, linkType), 0));
  const best = Math.max(...scores);
  const linkType = best === 0 ? LinkType.Ethernet : CANDIDATES[scores.indexOf(best)];
  return packets.map((bytes) => new Packet(bytes, { linkType }));
}

function bytesOf(text: string): Buffer | undefined {
  const [, digits, column] = DUMP_BYTES.exec(text) ?? [];
  if (digits === undefined) return undefined;
  const bytes = Buffer.from(digits.replace(/\s/g, ""), "hex");
  // The text column has a character for each byte. Anything else there is bytes that would be lost.
  return column === undefined || column.length === bytes.length ? bytes : undefined;
}

/** The text does not always name the link type, so the one that makes the most sense of the bytes is taken. */
function likeness(bytes: Buffer, linkType: number): number {
  const packet = locateFrame({ bytes, linkType });
  if (packet.version === 0) return isArpForIpv4(packet) ? 4 : 0;
  const spare = bytes.length - packet.ipEnd;
  return (spare >= 0 && spare <= MOST_PADDING ? 3 : 1) + (linkType === LinkType.Raw ? 0 : 1);
}
