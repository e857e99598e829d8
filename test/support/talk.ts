// Builds TCP conversations, packet by packet.
import { ACK, answer, ethernet, FIN, ipv4, SYN, tcp } from "./packets.js";

type Payload = string | Buffer;
const bytesOf = (payload: Payload) => (typeof payload === "string" ? Buffer.from(payload, "latin1") : payload);

/** Segments of one connection. Offsets count from each side's first byte of data. */
export function segments({ port = 40000, to = 80, clientStart = 1000, serverStart = 5000 } = {}) {
  const fields = (start: number, offset: number, payload: Payload, flags: number) => ({
    seq: (start + 1 + offset) >>> 0,
    ack: ((start === clientStart ? serverStart : clientStart) + 1) >>> 0,
    payload: bytesOf(payload),
    flags,
  });
  const client = (offset: number, payload: Payload = "", flags = ACK) =>
    ethernet(ipv4(tcp(port, to, fields(clientStart, offset, payload, flags))));
  const server = (offset: number, payload: Payload = "", flags = ACK) =>
    answer(tcp(to, port, fields(serverStart, offset, payload, flags)));
  return { client, server, handshake: [client(-1, "", SYN), server(-1, "", SYN | ACK), client(0)] };
}

/** A whole connection in which the client and the server take turns. */
export function talk(turns: readonly Payload[], options: Parameters<typeof segments>[0] = {}, size = 1400): Buffer[] {
  const { client, server, handshake } = segments(options);
  const frames = [...handshake];
  const sent = [0, 0];
  for (const [turn, payload] of turns.map(bytesOf).entries()) {
    for (let at = 0; at < payload.length; at += size)
      frames.push([client, server][turn % 2](sent[turn % 2] + at, payload.subarray(at, at + size)));
    sent[turn % 2] += payload.length;
  }
  return [...frames, client(sent[0], "", FIN | ACK), server(sent[1], "", FIN | ACK)];
}
