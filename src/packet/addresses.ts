import { PcapdeckError } from "../base/errors.js";
import { loadPackage } from "../base/load.js";
import { quote } from "../base/words.js";

/** An address prefix. `bytes` has 4 or 16 bytes, with the host bits cleared. */
export interface Prefix {
  bytes: Uint8Array;
  length: number;
  /** What was typed, if it had host bits set. */
  untidy?: string;
}

const ipaddr = () => loadPackage<typeof import("ipaddr.js")>("ipaddr.js");

/** Four decimal parts, or IPv6 with or without brackets; undefined for anything else. */
export function tryParseAddress(text: string): Uint8Array | undefined {
  const bare = text.trim().replace(/^\[(.*)\]$/, "$1");
  if (/^\d{1,3}(\.\d{1,3}){3}$/.test(bare)) {
    // Parts are decimal even with a leading zero, which inet_aton would read as octal.
    const parts = bare.split(".").map(Number);
    return parts.every((part) => part <= 255) ? Uint8Array.from(parts) : undefined;
  }
  if (!bare.includes(":") || bare.includes("%") || bare.length > 45 || !ipaddr().IPv6.isValid(bare)) return undefined;
  return Uint8Array.from(ipaddr().IPv6.parse(bare).toByteArray());
}

/** `10.0.0.0/8`, `[2001:db8::/32]`, `[2001:db8::]/32`, or a bare address. */
export function parsePrefix(text: string): Prefix {
  const [address, size, ...rest] = text.replace(/[[\]]/g, "").split("/");
  const typed = tryParseAddress(address);
  const bits = (typed?.length ?? 0) * 8;
  const length = size === undefined ? bits : /^\s*\d+\s*$/.test(size) ? Number(size) : Number.NaN;
  if (!typed || rest.length > 0 || !(length <= bits)) {
    throw new PcapdeckError(`${quote(text)} is not an address or CIDR block. Examples: 10.0.0.0/8, [2001:db8::/32]`);
  }
  const bytes = typed.map((byte, index) => byte & prefixMask(length, index));
  return bytes.every((byte, index) => byte === typed[index])
    ? { bytes, length }
    : { bytes, length, untidy: text.trim() };
}

export function parsePrefixList(text: string): Prefix[] {
  return text.split(",").map(parsePrefix);
}

/** The bits of byte `index` that a prefix of `length` bits covers. */
export function prefixMask(length: number, index: number): number {
  return (0xff00 >> Math.min(8, Math.max(0, length - index * 8))) & 0xff;
}

export function inPrefix(prefix: Prefix, data: Uint8Array, at: number, size: number): boolean {
  const { bytes, length } = prefix;
  if (size !== bytes.length) return false;
  const whole = length >> 3;
  for (let index = 0; index < whole; index++) if (data[at + index] !== bytes[index]) return false;
  return whole === size || (data[at + whole] & prefixMask(length, whole)) === bytes[whole];
}

export function inAnyPrefix(prefixes: readonly Prefix[], data: Uint8Array, at: number, size: number): boolean {
  for (let index = 0; index < prefixes.length; index++) if (inPrefix(prefixes[index], data, at, size)) return true;
  return false;
}

export function hostBitWarnings(prefixes: readonly Prefix[]): string[] {
  const untidy = prefixes.filter((prefix) => prefix.untidy !== undefined);
  return untidy.map((prefix) => `${prefix.untidy} has host bits set; using ${formatPrefix(prefix)}`);
}

export function formatPrefix({ bytes, length }: Prefix): string {
  const text = `${formatAddress(bytes)}/${length}`;
  return bytes.length === 4 ? text : `[${text}]`;
}

export function formatAddress(data: Uint8Array, at = 0, size = data.length): string {
  if (size === 4) return `${data[at]}.${data[at + 1]}.${data[at + 2]}.${data[at + 3]}`;
  return new (ipaddr().IPv6)([...data.subarray(at, at + 16)]).toRFC5952String();
}

export function isMulticast(data: Uint8Array, at: number, size: number): boolean {
  return size === 4 ? data[at] >> 4 === 14 : data[at] === 0xff;
}

export function isAll(byte: number, data: Uint8Array, at: number, size: number): boolean {
  for (let index = 0; index < size; index++) if (data[at + index] !== byte) return false;
  return true;
}

/** Orders two byte strings of `size` bytes: negative, zero or positive. */
export function compareBytes(a: Uint8Array, aAt: number, b: Uint8Array, bAt: number, size: number): number {
  for (let index = 0; index < size; index++) {
    const difference = a[aAt + index] - b[bAt + index];
    if (difference !== 0) return difference;
  }
  return 0;
}

/** Multicast, or the broadcast of all ones. */
export function isGroupAddress(data: Uint8Array, at: number, size: number): boolean {
  return isMulticast(data, at, size) || isAll(0xff, data, at, size);
}
