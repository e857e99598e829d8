import { PcapdeckError } from "../base/errors.js";
import { quote } from "../base/words.js";
import { compareBytes, isAll, isMulticast } from "../packet/addresses.js";
import { formatMac, isGroupMac, MAC_SIZE, parseMac } from "../packet/mac.js";
import { NONE } from "../packet/outcome.js";
import type { EditCounts, EditedPacket, PacketEdit } from "./edit.js";
import { mix, SeedSequence } from "./seeded.js";

/** A MAC for primary packets and one for secondary packets. */
export type MacPerSide = readonly (Uint8Array | undefined)[];

export interface MacOptions {
  enetDmac?: MacPerSide;
  enetSmac?: MacPerSide;
  enetSubsmac?: readonly (readonly [from: Uint8Array, to: Uint8Array])[];
  enetMacSeed?: number;
  enetMacSeedKeepBytes?: number;
  skipl2broadcast?: boolean;
}

const PAIR_EXAMPLE = "Example: 02:00:00:00:00:01,02:00:00:00:00:02";

export function parseMacPerSide(text: string): MacPerSide {
  const parts = text.split(",");
  if (parts.length > 2 || parts.join("").trim() === "")
    throw new PcapdeckError(`${quote(text)} is not one or two MACs. ${PAIR_EXAMPLE}`);
  return parts.map((part) => (part.trim() === "" ? undefined : parseMac(part)));
}

export function parseMacPair(text: string): [Uint8Array, Uint8Array] {
  const parts = text.split(",");
  if (parts.length !== 2) throw new PcapdeckError(`${quote(text)} is not an old and a new MAC. ${PAIR_EXAMPLE}`);
  return [parseMac(parts[0]), parseMac(parts[1])];
}

type MacChange = (packet: EditedPacket, at: number) => void;

/** Edits the MACs of Ethernet and 802.11 frames, and the source of Linux cooked ones. */
export class MacEdit implements PacketEdit {
  private readonly ofDestination: MacChange[] = [];
  private readonly ofSource: MacChange[] = [];
  private readonly skipGroups: boolean;

  constructor(options: MacOptions, editCounts: EditCounts) {
    this.skipGroups = options.skipl2broadcast ?? false;
    if (options.enetDmac) {
      const change = replace(options.enetDmac, "--enet-dmac", editCounts);
      this.ofDestination.push((packet, at) => isIpMulticast(packet, at) || change(packet, at));
    }
    if (options.enetSmac) this.ofSource.push(replace(options.enetSmac, "--enet-smac", editCounts));
    const ofBoth: MacChange[] = [];
    if (options.enetSubsmac) ofBoth.push(substitute(options.enetSubsmac, editCounts));
    if (options.enetMacSeed !== undefined)
      ofBoth.push(randomise(options.enetMacSeed, options.enetMacSeedKeepBytes ?? 0, editCounts));
    this.ofDestination.push(...ofBoth);
    this.ofSource.push(...ofBoth);
  }

  apply(packet: EditedPacket): void {
    this.change(packet, packet.destinationMac, this.ofDestination);
    this.change(packet, packet.sourceMac, this.ofSource);
  }

  private change(packet: EditedPacket, at: number, changes: readonly MacChange[]): void {
    if (at === NONE || (this.skipGroups && isGroupMac(packet.data, at))) return;
    for (let index = 0; index < changes.length; index++) changes[index](packet, at);
  }
}

/** Such a packet reaches its group only under the group's own MAC. */
function isIpMulticast({ version, data, destination, addressSize }: EditedPacket, mac: number): boolean {
  return version !== 0 && isMulticast(data, destination, addressSize) && isGroupMac(data, mac);
}

function put(data: Uint8Array, at: number, mac: Uint8Array): void {
  for (let index = 0; index < MAC_SIZE; index++) data[at + index] = mac[index];
}

function replace(macs: MacPerSide, option: string, editCounts: EditCounts): MacChange {
  const rules = macs.map((mac) => mac && editCounts.rule(`${option} ${formatMac(mac)}`));
  return (packet, at) => {
    const mac = macs[packet.side];
    if (mac) put(packet.data, at, mac);
    rules[packet.side]?.hit(packet);
  };
}

/** The first pair that matches applies, so two pairs can swap two MACs. */
function substitute(pairs: NonNullable<MacOptions["enetSubsmac"]>, editCounts: EditCounts): MacChange {
  const rules = pairs.map(([from, to]) => editCounts.rule(`--enet-subsmac ${formatMac(from)},${formatMac(to)}`));
  return (packet, at) => {
    for (let index = 0; index < pairs.length; index++) {
      if (compareBytes(pairs[index][0], 0, packet.data, at, MAC_SIZE) !== 0) continue;
      put(packet.data, at, pairs[index][1]);
      rules[index].hit(packet);
      return;
    }
  };
}

function randomise(seed: number, keptBytes: number, editCounts: EditCounts): MacChange {
  const rule = editCounts.rule("--enet-mac-seed");
  const sequence = new SeedSequence(seed);
  const distinct = new Set<number>();
  while (distinct.size < MAC_SIZE) distinct.add(sequence.draw() & 0xff);
  const mask = [...distinct];
  return (packet, at) => {
    const { data } = packet;
    if (hasMeaning(packet, at)) return;
    for (let index = keptBytes; index < MAC_SIZE; index++) data[at + index] = mix(data[at + index], mask[index]);
    if (keptBytes === 0) data[at] &= ~1;
    rule.hit(packet);
  };
}

/** Broadcast, IP multicast and VRRP addresses. */
function hasMeaning({ data, view }: EditedPacket, at: number): boolean {
  const head = view.getUint32(at);
  const virtualRouter = head === 0x00005e00 && (data[at + 4] === 1 || data[at + 4] === 2);
  return head >>> 8 === 0x01005e || head >>> 16 === 0x3333 || virtualRouter || isAll(0xff, data, at, MAC_SIZE);
}
