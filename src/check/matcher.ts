import type { Layers } from "../packet/layers.js";
import { Fragment, NONE } from "../packet/outcome.js";
import { TcpFlag } from "../packet/protocols.js";
import { Connection, echoKind, tcpFlagsOf } from "../split/connection.js";
import { Arrivals, sentSequence } from "./arrivals.js";
import { Change, CONTENT, changesBetween } from "./changes.js";
import { endsOf, type Flow } from "./flow.js";
import { Openings } from "./openings.js";
import { doubtAbout, rejectionIn } from "./rejections.js";
import { type Script, Trait } from "./script.js";
import { isSegment, outlineOf, sequenceOf, signatureOf } from "./signature.js";

/** How far back in its flow a duplicate is looked for. */
const LOOK_BACK = 64;
const LONGEST_SEGMENT = 65_535;
const SYN_ACK = TcpFlag.Syn | TcpFlag.Ack;
const UNRECOGNISED =
  "a packet came through on its ports that is like none that was sent. Leave the flow out with --filter";
const PROXIED = "the device accepted the connection in the server's place, and a proxy cannot be followed";

/** Recognises what arrives. */
export class Matcher {
  /** Translated packets that could have been any of several flows'. */
  ambiguous = 0;
  private readonly connection = new Connection();
  private readonly openings: Openings;
  private readonly arrivals: Arrivals;
  /** Flows by their key after translation. */
  private readonly aliases = new Map<number, Flow>();

  constructor(private readonly script: Script) {
    this.openings = new Openings(script);
    this.arrivals = new Arrivals(script);
  }

  sent(at: number, flow: Flow): void {
    const { script } = this;
    const traits = script.traits[at];
    script.traits[at] |= Trait.Sent;
    flow.lastSent = at;
    flow.inFlight++;
    if (flow.oldest === NONE) flow.oldest = at;
    if (!(traits & Trait.Fragment)) flow.awaited++;
    if (flow.heard === 0 && !(traits & Trait.LaterFragment)) this.openings.add(at);
  }

  /** From now on, packets on these addresses and ports are the successor's. */
  replace(flow: Flow, successor: Flow): void {
    this.script.flowOfKey.set(flow.key, successor);
    if (flow.alias !== undefined && this.aliases.get(flow.alias) === flow) this.aliases.delete(flow.alias);
  }

  /** Returns the flow that a packet heard on `side`, `time` into the run, is about; undefined for unrelated traffic. */
  hear(packet: Layers, side: number, time: number): Flow | undefined {
    const connection = this.connection.identify(packet);
    const alias = this.aliases.size > 0 ? this.aliases.get(connection.key) : undefined;
    const plain = this.script.flowOfKey.get(connection.key);
    if (alias && this.matchIn(alias, packet, side, time)) return alias;
    if (plain && this.matchIn(plain, packet, side, time)) return plain;
    if (packet.fragment === Fragment.Later) return undefined;
    const flow = alias ?? plain;
    if (!flow) return this.matchTranslated(packet, side, time, !connection.isError);
    const twin = this.sentBefore(flow, this.signatureIn(flow, packet, side));
    // A packet heard on the side where it was sent is only our own echo.
    if (twin !== NONE && this.script.sideOf(twin) === side) return undefined;
    if (twin !== NONE) flow.duplicates++;
    else if (!this.noteRejection(flow, packet))
      return this.matchTranslated(packet, side, time, false) ?? this.matchAltered(flow, packet, side, time);
    return flow;
  }

  private signatureIn(flow: Flow, packet: Layers, side: number): number {
    return signatureOf(packet, this.connection.isError, flow.renumberings?.[1 - side]);
  }

  /** Of several packets with this signature, the one with the same payload is taken, or else the oldest. */
  private matchIn(flow: Flow, packet: Layers, side: number, time: number): boolean {
    if (packet.fragment === Fragment.Later) return this.arrivals.coverFragments(flow, packet, side, time);
    const signature = this.signatureIn(flow, packet, side);
    const { script } = this;
    let best = NONE;
    let changes = 0;
    for (
      let at = script.nextInFlight(flow.oldest, side);
      at !== NONE;
      at = script.nextInFlight(script.next[at], side)
    ) {
      if (script.signature[at] !== signature || script.traits[at] & Trait.LaterFragment) continue;
      const found = changesBetween(script.locate(at), packet, this.connection.isError);
      const samePayload = (found & CONTENT) === 0;
      if (best === NONE || samePayload) [best, changes] = [at, found];
      if (samePayload) break;
    }
    if (best === NONE) return false;
    this.accept(flow, best, packet, changes, time);
    return true;
  }

  /** A packet on a flow's own ports, with a new payload or the first of new sequence numbers. */
  private matchAltered(flow: Flow, packet: Layers, side: number, time: number): Flow | undefined {
    const { script } = this;
    if (packet.version === 0 || this.connection.isError) return undefined;
    const oldest = script.nextInFlight(flow.oldest, side);
    if (oldest === NONE) {
      if ((tcpFlagsOf(packet) & SYN_ACK) === SYN_ACK && flow.lastSent !== NONE && flow.heard === 0)
        flow.doubt ??= PROXIED;
      return undefined;
    }
    const sent = script.locate(oldest);
    const renumbers = !(flow.sidesHeard & (1 << (1 - side))) && outlineOf(sent) === outlineOf(packet);
    if (isSegment(packet) ? renumbers : sent.protocol === packet.protocol && echoKind(sent) === echoKind(packet)) {
      this.accept(flow, oldest, packet, changesBetween(sent, packet, false), time);
      return flow;
    }
    if (!this.isRestOfEarlier(flow, packet, sent, side)) flow.doubt ??= UNRECOGNISED;
    return undefined;
  }

  /** A device may divide a segment. Its first piece has stood for it, and the others lie before `next`. */
  private isRestOfEarlier(flow: Flow, packet: Layers, next: Layers, side: number): boolean {
    if (!isSegment(packet) || !isSegment(next)) return false;
    const behind = (sequenceOf(next) - sentSequence(flow, packet, side)) | 0;
    return behind > 0 && behind <= LONGEST_SEGMENT;
  }

  private matchTranslated(packet: Layers, side: number, time: number, mayBeAltered: boolean): Flow | undefined {
    const { script, connection } = this;
    const signature = signatureOf(packet, connection.isError);
    const at = this.openings.find(1 - side, signature, packet, mayBeAltered && packet.version !== 0);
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
    flow.alias = connection.key;
    this.aliases.set(connection.key, flow);
    this.accept(flow, at, packet, changes, time);
    return flow;
  }

  private accept(flow: Flow, at: number, packet: Layers, changes: number, time: number): void {
    if (flow.heard === 0) this.openings.remove(at);
    this.arrivals.accept(flow, at, packet, changes, time);
  }

  private sentBefore(flow: Flow, signature: number): number {
    const { script } = this;
    for (let at = flow.lastSent, steps = 0; at !== NONE && steps < LOOK_BACK; at = script.previous[at], steps++) {
      if (script.signature[at] === signature) return at;
    }
    return NONE;
  }

  private noteRejection(flow: Flow, packet: Layers): boolean {
    const rejection = rejectionIn(packet, this.connection.isError);
    if (rejection === undefined || flow.lastSent === NONE) return false;
    flow.rejection ??= rejection;
    flow.doubt ??= doubtAbout(flow.rejection);
    return true;
  }
}
