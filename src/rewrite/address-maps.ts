import { PcapdeckError } from "../base/errors.js";
import { quote } from "../base/words.js";
import {
  formatPrefix,
  hostBitWarnings,
  isMulticast,
  type Prefix,
  parsePrefix,
  prefixMask,
} from "../packet/addresses.js";
import { Side, viewOf } from "../packet/batch.js";
import type { Ledger, Packet, Rule } from "./edit.js";
import { mix, SeedSequence } from "./seeded.js";

export interface PrefixPair {
  from: Prefix;
  to: Prefix;
}

/** The part that an address plays in its packet. */
export const End = { Source: 0, Destination: 1 } as const;

/** Changes the address of `size` bytes at `at`. */
export interface AddressMap {
  map(packet: Packet, at: number, size: number, end: number): void;
}

function parsePair(text: string, example: string): PrefixPair {
  const match = /^\s*(\[[^\]]*\](?:\/\d+)?|[^:[\]]+)\s*:\s*(\[[^\]]*\](?:\/\d+)?|[^:[\]]+)$/.exec(text.trim());
  if (!match) throw new PcapdeckError(`${quote(text)} is not two addresses with a colon between them. ${example}`);
  const [from, to] = [parsePrefix(match[1]), parsePrefix(match[2])];
  if (from.bytes.length !== to.bytes.length) throw new PcapdeckError(`${quote(text)} mixes IPv4 and IPv6. ${example}`);
  return { from, to };
}

export function parsePrefixPairs(text: string): PrefixPair[] {
  return text
    .split(",")
    .map((pair) => parsePair(pair, "Examples: 10.0.0.0/8:172.16.0.0/12, [2001:db8::/32]:[fd00::/32]"));
}

export function parseEndpoints(text: string): PrefixPair {
  return parsePair(text, "Examples: 10.0.0.1:10.0.0.2, [2001:db8::1]:[2001:db8::2]");
}

/** One prefix put in the place of another, a 32-bit word at a time. */
class Substitution {
  private readonly size: number;
  private readonly from: Int32Array;
  private readonly fromMask: Int32Array;
  private readonly to: Int32Array;
  private readonly toMask: Int32Array;

  constructor(
    { from, to }: PrefixPair,
    private readonly rule: Rule,
  ) {
    const maskOf = (prefix: Prefix): Int32Array =>
      wordsOf(prefix.bytes.map((_, index) => prefixMask(prefix.length, index)));
    this.size = from.bytes.length;
    this.from = wordsOf(from.bytes);
    this.fromMask = maskOf(from);
    this.to = wordsOf(to.bytes);
    this.toMask = maskOf(to);
  }

  tryOn(packet: Packet, at: number, size: number): boolean {
    if (size !== this.size) return false;
    const { view } = packet;
    for (let word = 0; word * 4 < size; word++) {
      if ((view.getInt32(at + word * 4) & this.fromMask[word]) !== this.from[word]) return false;
    }
    for (let word = 0; word * 4 < size; word++) {
      view.setInt32(at + word * 4, this.to[word] | (view.getInt32(at + word * 4) & ~this.toMask[word]));
    }
    this.rule.hit(packet);
    return true;
  }
}

function wordsOf(bytes: Uint8Array): Int32Array {
  const view = viewOf(bytes);
  return Int32Array.from({ length: bytes.length / 4 }, (_, word) => view.getInt32(word * 4));
}

/** Lists of substitutions, of which the first that matches applies. */
export class PrefixMap implements AddressMap {
  /** `lists` has one for each end of a primary packet. With `mirrored`, a secondary packet's ends swap them. */
  private constructor(
    private readonly lists: readonly (readonly Substitution[])[],
    private readonly mirrored: boolean,
    private readonly intoTunnels = true,
  ) {}

  static pseudoNat(maps: readonly (readonly PrefixPair[])[], ledger: Ledger): PrefixMap {
    const [first, second = first] = maps.map((pairs) => substitutions("--pnat", pairs, ledger));
    return new PrefixMap([first, second], true);
  }

  static byEnd(source: readonly PrefixPair[], destination: readonly PrefixPair[], ledger: Ledger): PrefixMap {
    return new PrefixMap(
      [substitutions("--srcipmap", source, ledger), substitutions("--dstipmap", destination, ledger)],
      false,
    );
  }

  /** A tunnel's two ends become the endpoints; the hosts inside it stay apart. */
  static endpoints({ from: client, to: server }: PrefixPair, ledger: Ledger): PrefixMap {
    const rule = ledger.rule("--endpoints");
    const everything = { bytes: new Uint8Array(client.bytes.length), length: 0 };
    const lists = [client, server].map((to) => [new Substitution({ from: everything, to }, rule)]);
    return new PrefixMap(lists, true, false);
  }

  map(packet: Packet, at: number, size: number, end: number): void {
    if (packet.tunnelled && !this.intoTunnels) return;
    const list = this.lists[this.mirrored && packet.side === Side.Secondary ? 1 - end : end];
    for (let index = 0; index < list.length; index++) if (list[index].tryOn(packet, at, size)) return;
  }
}

function substitutions(option: string, pairs: readonly PrefixPair[], ledger: Ledger): Substitution[] {
  for (const warning of hostBitWarnings(pairs.flatMap(({ from, to }) => [from, to])))
    ledger.warn(`${option}: ${warning}`);
  return pairs.map(
    (pair) => new Substitution(pair, ledger.rule(`${option} ${formatPrefix(pair.from)}:${formatPrefix(pair.to)}`)),
  );
}

/** --seed: the same address always becomes the same other one, and multicast stays multicast. */
export class SeedMap implements AddressMap {
  private readonly key: number;
  private readonly rule: Rule;

  constructor(seed: number, ledger: Ledger) {
    const sequence = new SeedSequence(seed);
    sequence.fifthDraw();
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32BE(sequence.state);
    this.key = bytes.readInt32LE();
    this.rule = ledger.rule("--seed");
  }

  map(packet: Packet, at: number, size: number): void {
    const { data, view } = packet;
    const wasMulticast = isMulticast(data, at, size);
    for (let word = at; word < at + size; word += 4)
      view.setInt32(word, mix(view.getInt32(word, true), this.key) | 0, true);
    if (wasMulticast) data[at] = size === 4 ? 0xe0 | (data[at] & 0x0f) : 0xff;
    else if (isMulticast(data, at, size)) data[at] = size === 4 ? data[at] & 0x7f : 0xaa;
    this.rule.hit(packet);
  }
}
