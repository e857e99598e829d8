import type { Layers } from "../packet/layers.js";
import { NONE } from "../packet/outcome.js";
import { type Script, Trait } from "./script.js";
import { tagOf } from "./signature.js";

/** More than one packet on its way has the key. */
const AMBIGUOUS = -2;
const TIERS = 3;

/**
 * The packets whose flow the far side has not seen yet. If one is translated, only its content says what it is:
 * at best with its tag and source port, at least with its signature alone.
 */
export class Openings {
  /** For each side that packets were sent on, a map for each tier of key. */
  private readonly maps = [0, 1].map(() => Array.from({ length: TIERS }, () => new Map<number, number>()));

  constructor(private readonly script: Script) {}

  add(at: number, packet: Layers): void {
    const { traits, flow, signature } = this.script;
    for (const [tier, map] of this.maps[this.script.sideOf(at)].entries()) {
      const key = keyOf(tier, signature[at], packet);
      const earlier = map.get(key);
      if (earlier === undefined || (earlier >= 0 && traits[earlier] & Trait.Arrived)) map.set(key, at);
      else if (earlier < 0 || flow[earlier] !== flow[at]) map.set(key, AMBIGUOUS);
    }
  }

  remove(at: number, packet: Layers): void {
    for (const [tier, map] of this.maps[this.script.sideOf(at)].entries()) {
      const key = keyOf(tier, this.script.signature[at], packet);
      if (map.get(key) === at) map.delete(key);
    }
  }

  /** The packet sent on `side` that this one is; NONE if there is none, and undefined if there are several. */
  find(side: number, signature: number, packet: Layers): number | undefined {
    for (const [tier, map] of this.maps[side].entries()) {
      const found = map.get(keyOf(tier, signature, packet));
      if (found !== undefined) return found === AMBIGUOUS ? undefined : found;
    }
    return NONE;
  }
}

function keyOf(tier: number, signature: number, packet: Layers): number {
  const tag = tier < 2 ? tagOf(packet) : 0;
  const port = tier < 1 && packet.hasPorts ? packet.sourcePort : 0;
  return ((signature ^ Math.imul(port, 0x9e3779b1)) >>> 0) * 0x100000 + tag;
}
