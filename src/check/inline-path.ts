import type { Warn } from "../base/warnings.js";
import { plural } from "../base/words.js";
import { Batch } from "../packet/batch.js";
import type { Layers } from "../packet/layers.js";
import { LinkType } from "../packet/link-types.js";
import { isGroupMac, MAC_SIZE } from "../packet/mac.js";
import { Ethernet, SHORTEST_FRAME } from "../packet/protocols.js";
import type { Path } from "./path.js";
import type { Rig } from "./rig.js";

const LOCAL_BIT = 0x02;
/** Ethernet's configuration test, which switches send to themselves as a keepalive. */
const LOOPBACK_TYPE = 0x9000;

/**
 * A bridge learns which side each MAC is on, and does not forward a frame towards the side that it came from. So a
 * MAC that the capture has on both sides keeps the side where it is used most, and gets a stand-in on the other.
 */
export class InlinePath implements Path {
  /** For each unicast MAC, how often it is used on each side. */
  private readonly uses = new Map<number, [number, number]>();
  /** The MAC seen last on each side, which is nearly always the next too, and its entry. */
  private readonly lastMac = Float64Array.of(-1, -1);
  private readonly lastUses: [number, number][] = [];
  /** For each side, the MACs that must not appear there. */
  private readonly foreign = [new Set<number>(), new Set<number>()];

  /** `keepMacs` is for a user who has set them, and for links without any. */
  constructor(
    private readonly rig: Rig,
    private readonly keepMacs: boolean,
    private readonly note: Warn,
  ) {}

  admit(packet: Layers, side: number): boolean {
    if (this.keepMacs || packet.start + Ethernet.size > packet.end) return true;
    this.count(packet, packet.start + Ethernet.source, side);
    this.count(packet, packet.start + Ethernet.destination, 1 - side);
    return true;
  }

  async prepare(): Promise<void> {
    for (const [mac, [primary, secondary]] of this.uses) {
      // A bridge drops frames from the MAC of all zeros, which loopback captures have.
      if (mac === 0) for (const set of this.foreign) set.add(mac);
      else if (primary > 0 && secondary > 0) this.foreign[primary >= secondary ? 1 : 0].add(mac);
    }
    const count = new Set([...this.foreign[0], ...this.foreign[1]]).size;
    if (count > 0)
      this.note(`${plural(count, "MAC")} would be on both sides, which a bridge does not allow; using stand-ins`);
    await this.announce();
  }

  /** The bridge may remember a MAC on the other side, from an earlier run. A frame from it to itself corrects that. */
  private async announce(): Promise<void> {
    const out = new Batch();
    const frame = Buffer.alloc(SHORTEST_FRAME);
    frame.writeUInt16BE(LOOPBACK_TYPE, Ethernet.type);
    for (const [mac, uses] of this.uses) {
      for (const side of [0, 1].filter((used) => uses[used] > 0)) {
        const index = out.addFrame(frame, LinkType.Ethernet, side);
        for (const at of [out.offset[index], out.offset[index] + Ethernet.source]) {
          out.data.writeUIntBE(mac, at, MAC_SIZE);
          this.replace(out, at, side);
        }
      }
      if (out.count >= 256) await this.sendAndForget(out);
    }
    await this.sendAndForget(out);
  }

  /** A device that does not learn forwards these frames, and they must not fill the listeners. */
  private async sendAndForget(out: Batch): Promise<void> {
    await this.rig.send(out);
    out.clear();
    for (const listener of this.rig.listeners) listener.read();
  }

  address(batch: Batch, index: number): void {
    if (batch.linkType[index] !== LinkType.Ethernet) return;
    this.replace(batch, batch.offset[index] + Ethernet.source, batch.side[index]);
    this.replace(batch, batch.offset[index] + Ethernet.destination, 1 - batch.side[index]);
  }

  private count(packet: Layers, at: number, side: number): void {
    if (isGroupMac(packet.data, at)) return;
    const mac = macAt(packet.view, at);
    if (mac !== this.lastMac[side]) {
      this.lastMac[side] = mac;
      this.lastUses[side] = this.uses.get(mac) ?? [0, 0];
      this.uses.set(mac, this.lastUses[side]);
    }
    this.lastUses[side][side]++;
  }

  private replace({ data, view }: Batch, at: number, side: number): void {
    if (this.foreign[side].size > 0 && this.foreign[side].has(macAt(view, at)))
      data[at] = (data[at] ^ (0x40 << side)) | LOCAL_BIT;
  }
}

function macAt(view: DataView, at: number): number {
  return view.getUint16(at) * 2 ** 32 + view.getUint32(at + 2);
}
