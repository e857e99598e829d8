import { fragmentOffset } from "../packet/ip.js";
import type { Layers } from "../packet/layers.js";
import { NONE } from "../packet/outcome.js";
import { Ipv4 } from "../packet/protocols.js";
import { Change, CONTENT } from "./changes.js";
import type { Flow } from "./flow.js";
import { Renumbering } from "./renumbering.js";
import { type Script, Trait } from "./script.js";
import { isSegment, payloadSize, sequenceOf } from "./signature.js";

const TRANSLATION = Change.SourceAddress | Change.SourcePort | Change.DestinationAddress | Change.DestinationPort;

/** The capture's sequence number for a segment heard on `side`. */
export function sentSequence(flow: Flow, packet: Layers, side: number): number {
  return flow.renumberings?.[1 - side]?.asSent(sequenceOf(packet)) ?? sequenceOf(packet);
}

/** Keeps each flow's record of what has arrived. One packet that is heard may stand for several that were sent. */
export class Arrivals {
  constructor(private readonly script: Script) {}

  /** The packet sent as `at` has come out as `packet`, with these changes. */
  accept(flow: Flow, at: number, packet: Layers, changes: number, time: number): void {
    const { script } = this;
    const side = 1 - script.sideOf(at);
    // Translation is reported as the client's packets meet it.
    flow.changes |= flow.translated && side !== flow.translatedSide ? changes & ~TRANSLATION : changes;
    const rewritten = (changes & CONTENT) === CONTENT;
    if (isSegment(packet) && (rewritten || !(flow.sidesHeard & (1 << script.sideOf(at)))))
      this.renumber(flow, at, packet, rewritten);
    this.arrive(flow, at, time);
    if (!(changes & Change.Size)) return;
    if (script.traits[at] & Trait.Fragment) this.coverFragments(flow, packet, side, time);
    else if (isSegment(packet) && !rewritten) this.coverSegments(flow, packet, side, time);
  }

  /** Follows new sequence numbers from a side's first segment on, or from the end of one that has another length. */
  private renumber(flow: Flow, at: number, packet: Layers, rewritten: boolean): void {
    const side = this.script.sideOf(at);
    const sent = this.script.locate(at);
    const moved = (sentSequence(flow, packet, 1 - side) - sequenceOf(sent)) | 0;
    if (moved === 0 && !rewritten) return;
    flow.renumberings ??= [];
    flow.renumberings[side] ??= new Renumbering();
    flow.changes |= Change.Sequence;
    if (moved !== 0) flow.renumberings[side].moveAll(moved);
    if (rewritten)
      flow.renumberings[side].moveFrom(sequenceOf(sent) + payloadSize(sent), payloadSize(packet) - payloadSize(sent));
  }

  private arrive(flow: Flow, at: number, time: number): void {
    const { script } = this;
    script.traits[at] |= Trait.Arrived;
    script.time[at] = Math.max(0, time - script.time[at]);
    flow.heard++;
    flow.sidesHeard |= 1 << script.sideOf(at);
    flow.inFlight--;
    if (!(script.traits[at] & Trait.Fragment)) flow.awaited--;
    // A later fragment is not recognised before its first, so its order is unknown.
    if (at > flow.newestArrived) flow.newestArrived = at;
    else if (!(script.traits[at] & Trait.LaterFragment) && script.sideOf(at) === script.sideOf(flow.newestArrived))
      flow.reordered++;
    while (flow.oldest !== NONE && script.traits[flow.oldest] & Trait.Arrived)
      flow.oldest = flow.oldest === flow.lastSent ? NONE : script.next[flow.oldest];
  }

  /** A device may join fragments, or cut them anew. Each one sent has arrived once its first byte has. */
  coverFragments(flow: Flow, packet: Layers, side: number, time: number): boolean {
    const { script } = this;
    const start = fragmentOffset(packet);
    const end =
      start +
      packet.payloadEnd -
      (packet.fragmentHeader === NONE ? packet.network + Ipv4.size : packet.fragmentHeader + 8);
    const covered = new Set<number>();
    for (
      let at = script.nextInFlight(flow.oldest, side);
      at !== NONE;
      at = script.nextInFlight(script.next[at], side)
    ) {
      const offset = script.signature[at];
      if (!(script.traits[at] & Trait.LaterFragment) || offset < start || offset >= end || covered.has(offset))
        continue;
      covered.add(offset);
      this.arrive(flow, at, time);
    }
    return covered.size > 0;
  }

  /** Receive offload hands us several segments as one. */
  private coverSegments(flow: Flow, packet: Layers, side: number, time: number): void {
    const { script } = this;
    const start = sentSequence(flow, packet, side);
    const size = payloadSize(packet);
    for (
      let at = script.nextInFlight(flow.oldest, side);
      at !== NONE;
      at = script.nextInFlight(script.next[at], side)
    ) {
      const sent = script.locate(at);
      if (!isSegment(sent) || payloadSize(sent) === 0) continue;
      const ahead = (sequenceOf(sent) - start) >>> 0;
      if (ahead > 0 && ahead < size) this.arrive(flow, at, time);
    }
  }
}
