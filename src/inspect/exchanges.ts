import { type Request, Requests } from "../exchange/answers.js";
import { locateFrame } from "../packet/fields/dissect.js";
import { locateQuote } from "../packet/inner.js";
import { Layers } from "../packet/layers.js";
import { parseAnswer, parseQuestion } from "../packet/neighbours.js";
import { Protocol, Tcp, TcpFlag } from "../packet/protocols.js";
import { Connection, echoKind } from "../split/connection.js";
import type { Exchange } from "./api.js";
import { bare, type Frame, summaryOf } from "./frame.js";
import { isToGroupAddress, isToGroupMac } from "./groups.js";

const MOST_EXCHANGES = 100;
const MOST_ANSWERS = 8;
const ECHO_NUMBERS = 4;
/** Long enough for the retransmissions of a handshake that is done by hand. */
const PATIENCE_MILLISECONDS = 60_000;

interface Sent extends Exchange, Request {
  /** Milliseconds since 1970. */
  time: number;
  keys: string[];
}

/** The packets that were sent last, and what came back for each. */
export class Exchanges {
  private readonly sent: Sent[] = [];
  private readonly connection = new Connection();
  private readonly quoted = new Layers();
  /** Those to a broadcast or multicast address, which have no conversation: anyone may answer, to anyone. */
  private toMany = new Requests<Sent>();
  private serial = 0;

  /** Newest first. */
  get all(): Exchange[] {
    return this.sent.map(({ serial, id, summary, answers }) => ({ serial, id, summary, answers })).reverse();
  }

  get waiting(): boolean {
    return Date.now() - (this.sent.at(-1)?.time ?? 0) < PATIENCE_MILLISECONDS;
  }

  /** `now` is asked last, so that the work here is no part of a round trip. */
  add(packets: readonly { id: number; frame: Frame }[], now: () => number): void {
    const added = packets.slice(-MOST_EXCHANGES).map(({ id, frame }): Sent => {
      const layers = locateFrame(bare(frame));
      const keys = this.keysOf(layers, false);
      return {
        serial: ++this.serial,
        id,
        summary: summaryOf(frame),
        answers: [],
        time: 0,
        keys,
        layers,
        answered: false,
      };
    });
    this.sent.push(...added);
    this.sent.splice(0, this.sent.length - MOST_EXCHANGES);
    this.toMany = new Requests();
    // Filed newest first and never marked as answered, so that the latest which fits is found.
    for (const sent of [...this.sent].reverse())
      if (isToGroupMac(sent.layers) || isToGroupAddress(sent.layers)) this.toMany.add(sent, true);
    const time = now();
    for (const sent of added) sent.time = time;
  }

  /** If the packet answers one that was sent, `keep` is asked to list it, and to say how it is known there. */
  match(packet: Layers, time: number, keep: () => { id: number; summary: string }): void {
    const sent = this.askerOf(packet);
    if (!sent) return;
    const milliseconds = Math.max(0, time - sent.time);
    if (sent.answers.length < MOST_ANSWERS && milliseconds < PATIENCE_MILLISECONDS)
      sent.answers.push({ ...keep(), milliseconds });
  }

  private askerOf(packet: Layers): Sent | undefined {
    for (const key of this.keysOf(packet, true)) {
      const sent = this.sent.findLast(({ keys }) => keys.includes(key));
      if (sent) return sent;
    }
    return this.toMany.find(packet);
  }

  /** What a packet and its answers have in common, the most telling first. At least, it is their conversation. */
  private keysOf(packet: Layers, isAnswer: boolean): string[] {
    const address = isAnswer ? parseAnswer(packet)?.address : parseQuestion(packet)?.wanted;
    if (address) return [`neighbour ${address.join()}`];
    const { key, forward, isError } = this.connection.identify(packet);
    const conversation = `${key} ${forward !== isAnswer}`;
    const subject = isError && locateQuote(packet, this.quoted) ? this.quoted : packet;
    const { view, transport } = subject;
    if (echoKind(subject) === (isAnswer && !isError ? 2 : 1)) {
      const echo = `echo ${view.getUint32(transport + ECHO_NUMBERS)}`;
      // An echo to a group is answered from other addresses.
      return [`${conversation} ${echo}`, echo];
    }
    // A SYN is told from an earlier one on the same ports by the number that acknowledges it.
    if (packet.protocol !== Protocol.Tcp || !packet.hasTransport(Tcp.size)) return [conversation];
    const number = isAnswer
      ? view.getUint32(transport + Tcp.acknowledgement)
      : view.getUint32(transport + Tcp.sequence) + 1;
    const opens = isAnswer || packet.data[transport + Tcp.flags] & TcpFlag.Syn;
    return opens ? [`${conversation} ${number >>> 0}`, conversation] : [conversation];
  }
}
