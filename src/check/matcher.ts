import type { Layers } from "../packet/layers.js";
import { Fragment, NONE } from "../packet/outcome.js";
import { Ipv4, Protocol, Tcp, TcpFlag } from "../packet/protocols.js";
import { Connection } from "../split/connection.js";
import { Change, changesBetween } from "./changes.js";
import { endsOf, type Flow } from "./flow.js";
import { Openings } from "./openings.js";
import { type Script, Trait } from "./script.js";
import { fragmentOffset, payloadOf, signatureOf } from "./signature.js";

/** How far back in its flow a duplicate is looked for. */
const LOOK_BACK = 64;
const TRANSLATION = Change.SourceAddress | Change.SourcePort | Change.DestinationAddress | Change.DestinationPort;
const ICMP_REASONS: Record<number, string> = { 3: "unreachable", 11: "time exceeded", 12: "parameter problem" };
const ICMPV6_REASONS: Record<number, string> = {
  1: "unreachable",
  2: "packet too big",
  3: "time exceeded",
  4: "parameter problem",
};

/** Recognises what arrives, and keeps each flow's record of it. */
export class Matcher {
  /** Translated packets that could have been any of several flows'. */
  ambiguous = 0;
  private readonly connection = new Connection();
  private readonly openings: Openings;
  /** Flows by their key after translation. */
  private readonly aliases = new Map<number, Flow>();

  constructor(private readonly script: Script) {
    this.openings = new Openings(script);
  }

  sent(at: number, flow: Flow): void {
    const { script } = this;
    const traits = script.traits[at];
    script.traits[at] |= Trait.Sent;
    flow.lastSent = at;
    flow.inFlight++;
    if (flow.oldest === NONE) flow.oldest = at;
    if (!(traits & Trait.Fragment)) flow.awaited++;
    if (flow.heard === 0 && !(traits & Trait.LaterFragment)) this.openings.add(at, script.locate(at));
  }

  /** Returns the flow that a packet heard on `side`, `time` into the run, is about; undefined for unrelated traffic. */
  hear(packet: Layers, side: number, time: number): Flow | undefined {
    const connection = this.connection.identify(packet);
    const signature = signatureOf(packet, connection.isError);
    const alias = this.aliases.size > 0 ? this.aliases.get(connection.key) : undefined;
    const plain = this.script.flowOfKey.get(connection.key);
    if (alias && this.matchIn(alias, packet, side, signature, time)) return alias;
    if (plain && this.matchIn(plain, packet, side, signature, time)) return plain;
    if (packet.fragment === Fragment.Later) return undefined;
    const flow = alias ?? plain;
    const twin = flow ? this.sentBefore(flow, signature) : NONE;
    // A packet heard on the side where it was sent is only our own echo.
    if (twin !== NONE && this.script.sideOf(twin) === side) return undefined;
    if (flow && twin !== NONE) flow.duplicates++;
    else if (!flow || !this.noteRejection(flow, packet)) return this.matchTranslated(packet, side, signature, time);
    return flow;
  }

  /** Of several packets with this signature, the one with the same payload is taken, or else the oldest. */
  private matchIn(flow: Flow, packet: Layers, side: number, signature: number, time: number): boolean {
    if (packet.fragment === Fragment.Later) return this.coverFragments(flow, packet, side, time);
    const { script } = this;
    let best = NONE;
    let changes = 0;
    for (let at = this.nextInFlight(flow.oldest, side); at !== NONE; at = this.nextInFlight(script.next[at], side)) {
      if (script.signature[at] !== signature || script.traits[at] & Trait.LaterFragment) continue;
      const found = changesBetween(script.locate(at), packet, this.connection.isError);
      const samePayload = (found & (Change.Payload | Change.Size)) === 0;
      if (best === NONE || samePayload) [best, changes] = [at, found];
      if (samePayload) break;
    }
    if (best === NONE) return false;
    this.accept(flow, best, packet, changes, time);
    return true;
  }

  private matchTranslated(packet: Layers, side: number, signature: number, time: number): Flow | undefined {
    const { script, connection } = this;
    const at = this.openings.find(1 - side, signature, packet);
    if (at === undefined) this.ambiguous++;
    if (at === undefined || at === NONE || script.traits[at] & Trait.Arrived) return undefined;
    const flow = script.flows[script.flow[at]];
    const sent = script.locate(at);
    const changes = changesBetween(sent, packet, connection.isError);
    // With both addresses and the tag changed, nothing but chance would link the two.
    const unrelated = Change.SourceAddress | Change.DestinationAddress | Change.Id;
    if (sent.etherType !== packet.etherType || sent.protocol !== packet.protocol || (changes & unrelated) === unrelated)
      return undefined;
    // Flows that are not IP go by their MACs, which may be our own stand-ins.
    if (packet.version !== 0) {
      const [source, destination] = endsOf(packet, connection);
      flow.translated = script.traits[at] & Trait.FromServer ? [destination, source] : [source, destination];
      flow.translatedSide = side;
    }
    this.aliases.set(connection.key, flow);
    this.accept(flow, at, packet, changes, time);
    return flow;
  }

  private accept(flow: Flow, at: number, packet: Layers, changes: number, time: number): void {
    const { script } = this;
    const side = 1 - script.sideOf(at);
    // Translation is reported as the client's packets meet it.
    flow.changes |= flow.translated && side !== flow.translatedSide ? changes & ~TRANSLATION : changes;
    if (flow.heard === 0) this.openings.remove(at, script.locate(at));
    this.arrive(flow, at, time);
    if (!(changes & Change.Size)) return;
    if (script.traits[at] & Trait.Fragment) this.coverFragments(flow, packet, side, time);
    else if (packet.protocol === Protocol.Tcp && packet.hasTransport(Tcp.size))
      this.coverSegments(flow, packet, side, time);
  }

  private arrive(flow: Flow, at: number, time: number): void {
    const { script } = this;
    script.traits[at] |= Trait.Arrived;
    script.time[at] = Math.max(0, time - script.time[at]);
    flow.heard++;
    flow.inFlight--;
    if (!(script.traits[at] & Trait.Fragment)) flow.awaited--;
    if (at < flow.newestArrived) flow.reordered++;
    else flow.newestArrived = at;
    while (flow.oldest !== NONE && script.traits[flow.oldest] & Trait.Arrived)
      flow.oldest = flow.oldest === flow.lastSent ? NONE : script.next[flow.oldest];
  }

  /** A device may join fragments, or cut them anew. Each one sent has arrived once its first byte has. */
  private coverFragments(flow: Flow, packet: Layers, side: number, time: number): boolean {
    const { script } = this;
    const start = fragmentOffset(packet);
    const end =
      start +
      packet.payloadEnd -
      (packet.fragmentHeader === NONE ? packet.network + Ipv4.size : packet.fragmentHeader + 8);
    const covered = new Set<number>();
    for (let at = this.nextInFlight(flow.oldest, side); at !== NONE; at = this.nextInFlight(script.next[at], side)) {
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
    const start = packet.view.getUint32(packet.transport + Tcp.sequence);
    const size = packet.ipEnd - payloadOf(packet);
    for (let at = this.nextInFlight(flow.oldest, side); at !== NONE; at = this.nextInFlight(script.next[at], side)) {
      const sent = script.locate(at);
      if (sent.protocol !== Protocol.Tcp || !sent.hasTransport(Tcp.size) || payloadOf(sent) === sent.payloadEnd)
        continue;
      const ahead = (sent.view.getUint32(sent.transport + Tcp.sequence) - start) >>> 0;
      if (ahead > 0 && ahead < size) this.arrive(flow, at, time);
    }
  }

  /** The first packet from `at` on that is on its way to `side`. */
  private nextInFlight(from: number, side: number): number {
    const { traits, next } = this.script;
    for (let at = from; at !== NONE && traits[at] & Trait.Sent; at = next[at]) {
      if (!(traits[at] & Trait.Arrived) && (traits[at] & Trait.Secondary) !== side) return at;
    }
    return NONE;
  }

  private sentBefore(flow: Flow, signature: number): number {
    const { script } = this;
    for (let at = flow.lastSent, steps = 0; at !== NONE && steps < LOOK_BACK; at = script.previous[at], steps++) {
      if (script.signature[at] === signature) return at;
    }
    return NONE;
  }

  private noteRejection(flow: Flow, packet: Layers): boolean {
    const { data, transport, protocol } = packet;
    const reset =
      protocol === Protocol.Tcp && packet.hasTransport(Tcp.size) && (data[transport + Tcp.flags] & TcpFlag.Rst) !== 0;
    const reason = this.connection.isError
      ? (protocol === Protocol.Icmp ? ICMP_REASONS : ICMPV6_REASONS)[data[transport]]
      : undefined;
    if ((!reset && reason === undefined) || flow.lastSent === NONE) return false;
    flow.rejection ??= reset
      ? "TCP reset"
      : `${protocol === Protocol.Icmp ? "ICMP" : "ICMPv6"} ${reason}, code ${data[transport + 1]}`;
    return true;
  }
}
