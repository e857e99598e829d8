import { locateFrame } from "../packet/fields/dissect.js";
import { locateQuote } from "../packet/inner.js";
import { Layers } from "../packet/layers.js";
import { parseAnswer, parseQuestion } from "../packet/neighbours.js";
import { Protocol, Tcp, TcpFlag } from "../packet/protocols.js";
import { Connection, echoKind } from "../split/connection.js";
import type { Exchange } from "./api.js";
import { bare, type Frame, summaryOf } from "./frame.js";

const MOST_EXCHANGES = 100;
const MOST_ANSWERS = 8;
const ECHO_NUMBERS = 4;
/** Long enough for the retransmissions of a handshake that is done by hand. */
const PATIENCE_MILLISECONDS = 60_000;

interface Sent extends Exchange {
  /** Milliseconds since 1970. */
  time: number;
  keys: string[];
}

/** The packets that were sent last, and what came back for each. */
export class Exchanges {
  private readonly sent: Sent[] = [];
  private readonly connection = new Connection();
  private readonly quoted = new Layers();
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
    const fresh = packets.slice(-MOST_EXCHANGES).map(({ id, frame }) => {
      const keys = this.keysOf(locateFrame(bare(frame)), false);
      return { serial: ++this.serial, id, summary: summaryOf(frame), keys };
    });
    const time = now();
    for (const sent of fresh) this.sent.push({ ...sent, answers: [], time });
    this.sent.splice(0, this.sent.length - MOST_EXCHANGES);
  }

  /** If the packet answers one that was sent, `keep` is asked to list it, and to say how it is known there. */
  match(packet: Layers, time: number, keep: () => { id: number; summary: string }): void {
    for (const key of this.keysOf(packet, true)) {
      const sent = this.sent.findLast(({ keys }) => keys.includes(key));
      if (!sent) continue;
      const milliseconds = Math.max(0, time - sent.time);
      if (sent.answers.length < MOST_ANSWERS && milliseconds < PATIENCE_MILLISECONDS)
        sent.answers.push({ ...keep(), milliseconds });
      return;
    }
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
