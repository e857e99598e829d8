import type { Parser } from "./capture.js";
import { PcapMagic, PcapParser } from "./pcap-parser.js";
import { BlockType } from "./pcapng-options.js";
import { PcapngParser } from "./pcapng-parser.js";
import { SnoopParser } from "./snoop-parser.js";
import { decodeText } from "./text.js";

export type Compression = "gzip" | "zstd" | "lz4" | "xz";

/** Enough of a file's start to tell every format that is read. */
export const MAGIC_SIZE = 8;

export const ZSTD_MAGIC = 0xfd2fb528;
export const LZ4_MAGIC = 0x184d2204;
export const LZ4_LEGACY_MAGIC = 0x184c2102;

export function isSkippableFrame(magic: number): boolean {
  return magic >>> 4 === 0x184d2a5;
}

export function detectCompression(head: Buffer): Compression | undefined {
  if (head.length < 4) return undefined;
  const magic = head.readUInt32LE(0);
  if (head[0] === 0x1f && head[1] === 0x8b) return "gzip";
  if (magic === ZSTD_MAGIC || isSkippableFrame(magic)) return "zstd";
  if (magic === LZ4_MAGIC || magic === LZ4_LEGACY_MAGIC) return "lz4";
  return head.toString("latin1", 0, 6) === "\xfd7zXZ\0" ? "xz" : undefined;
}

export function detectParser(head: Buffer, keepBlocks: boolean): Parser | undefined {
  if (head.length < 4) return undefined;
  if (head.readUInt32LE(0) === BlockType.Section) return new PcapngParser(keepBlocks);
  for (const magic of Object.values(PcapMagic)) {
    if (head.readUInt32LE(0) === magic) return new PcapParser(magic, true);
    if (head.readUInt32BE(0) === magic) return new PcapParser(magic, false);
  }
  return head.toString("latin1", 0, 8) === "snoop\0\0\0" ? new SnoopParser() : undefined;
}

const CONVERT = "Convert it with Wireshark's editcap";
const BINARY_LOOKALIKES: readonly (readonly [RegExp, string])[] = [
  [/^PK[\x03\x05]/, "a zip archive, not a capture. Unpack it first"],
  [/^.{257}ustar/s, "a tar archive, not a capture. Unpack it first"],
  [/^(7z\xbc\xaf|Rar!)/, "a 7-Zip or RAR archive, not a capture. Unpack it first"],
  [/^BZh\d/, "compressed with bzip2, which is not read. Pipe it through bzcat"],
  [/^tcpprep\0/, "a cache file, not a capture. Give it to --cachefile"],
  [/^%PDF/, "a PDF document, not a capture"],
  [/^(\x89PNG|\xff\xd8\xff|GIF8)/, "a picture, not a capture"],
  [/^(\x7fELF|MZ)/, "a program, not a capture"],
  [/^(GMBU|RTSS)/, `a Network Monitor capture, which is not read. ${CONVERT}`],
  [/^(XCP\0|TRSNIFF|\x7fver|btsnoop\0)/, `a capture in a vendor's format, which is not read. ${CONVERT}`],
  [
    /^(\r\n\r\r\r?\n|\n\r\n).{4,6}(M<\+\x1a|\x1a\+<M)/s,
    "a pcapng file broken by a text-mode transfer. Copy it again in binary mode",
  ],
];
const TEXT_LOOKALIKES: readonly (readonly [RegExp, string])[] = [
  [/^version https:\/\/git-lfs/, "a Git LFS pointer, not a capture. Run git lfs pull"],
  [/^(\.\.\/)*(\.git)?\/annex\/objects\//, "a git-annex pointer, not a capture. Run git annex get"],
  [
    /<(!doctype html|html|head|body)[\s>]/i,
    "an HTML page, not a capture. Download the raw file, not the page about it",
  ],
  [/^\s*<[?\w]/, "XML, not a capture"],
  [/^\s*(\{|\[\s*[{"\]])/, "JSON, not a capture"],
  [
    /^(tcpdump: |reading from file |listening on )|^[\d:. -]*(\S+ +\S+ +)?(IP6? \S+ > |ARP, )|^\s*0x0000: /m,
    "tcpdump's text output, not a capture. Record with tcpdump -w",
  ],
];

/** Says what a file that is no capture seems to be, completing "NAME: this is ...". */
export function describeStranger(head: Buffer): string {
  if (head.length === 0) return "an empty file, not a capture";
  const binary = BINARY_LOOKALIKES.find(([pattern]) => pattern.test(head.toString("latin1")));
  if (binary) return binary[1];
  const text = decodeText(head);
  const known = TEXT_LOOKALIKES.find(([pattern]) => pattern.test(text));
  if (known) return known[1];
  if (head.length >= MAGIC_SIZE && !/[^\P{Cc}\s]/u.test(text)) return "text, not a capture";
  return `not a capture (it starts with ${head.toString("hex", 0, 4)}); pcap, pcapng and snoop files are read`;
}
