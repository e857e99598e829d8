/** What both directions of a conversation have in common. */
export interface Conversation {
  /** Counts from 0, in the order of first packets. */
  readonly id: number;
  readonly protocol: "tcp" | "udp";
}

/** When a packet was captured, and its position in the capture. */
export interface Stamp {
  seconds: number;
  nanos: number;
  packet: number;
}

export interface Gap {
  offset: number;
  length: number;
}

/**
 * Why a flow ended. `reused`: a new connection took its ports. `skip`: its sequence numbers jumped, and the rest is
 * a new flow. `evicted`: there were too many. `end`: the input ended.
 */
export type EndReason = "fin" | "reset" | "reused" | "skip" | "idle" | "evicted" | "end";

/** One direction of a conversation, from its first byte of data. */
export interface Stream {
  readonly conversation: Conversation;
  readonly source: string;
  readonly sourcePort: number;
  readonly destination: string;
  readonly destinationPort: number;
  /** Of its first packet; 0 if there is none. */
  readonly vlan: number;
  /** Of its first packet, if they were asked for. */
  readonly macs: { source?: string; destination?: string } | undefined;
  /** Who sends it. Without a handshake that is unknown; in UDP the first to speak is the client. */
  readonly role: "client" | "server" | "unknown";
  /** It has no SYN and its first byte came alone, as the garbage byte of a keep-alive probe does. */
  readonly mayStartWithProbe: boolean;
  readonly firstSeconds: number;
  readonly firstNanos: number;
  lastSeconds: number;
  lastNanos: number;
  /** Packets that carried data, repeats included. */
  packets: number;
  outOfOrder: number;
  /** The offset of the next byte: all that was delivered, and all gaps. */
  position: number;
  /** Bytes in gaps. */
  missing: number;
  /** The first MAX_GAPS gaps. */
  gaps: Gap[] | undefined;
}

export const MAX_GAPS = 1000;

/** Takes one flow's bytes in order, each once. */
export interface StreamSink {
  /** The bytes and the stamp are lent for the call. `flow.position` is their offset. A UDP datagram is one call. */
  data(bytes: Buffer, start: number, end: number, stamp: Stamp): void;
  /** `length` bytes from `flow.position` were never captured. */
  gap?(length: number): void;
  end?(why: EndReason): void;
}

/** Called at a flow's first data, or at its end if all of that is missing. */
export type OpenFlow = (flow: Stream) => StreamSink;

export function formatEndpoint(address: string, port: number): string {
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}
