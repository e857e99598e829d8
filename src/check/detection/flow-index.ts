import type { LoggedTuple } from "../../alerts/event.js";
import { locateQuote, MAX_NESTING } from "../../packet/inner.js";
import { hasPorts, Protocol } from "../../packet/ip.js";
import { Layers } from "../../packet/layers.js";
import { Fragment } from "../../packet/outcome.js";
import { locateTunnelled } from "../../packet/tunnels.js";
import { addressAt, type Flow, type FlowEnd } from "../flow.js";
import type { PacketTable } from "../plan/packet-table.js";

const NO_FLOWS: readonly Flow[] = [];
const EVERY_HOST = "";

/** Finds flows by what a log says of them. A flow is known by its own 5-tuple, and by each that a sensor may give it. */
export class FlowIndex {
  private readonly byTuple = new Map<string, Flow[]>();
  /** By two hosts, and by one. Few logs need it. */
  private byHosts: Map<string, Flow[]> | undefined;

  constructor(private readonly table: PacketTable) {
    for (const flow of table.flows) this.add(flow, flow.protocol, flow.client, flow.server);
    const inner = [new Layers(), new Layers()];
    for (let at = 0; at < table.count; at++) {
      let packet = table.locate(at);
      if (packet.protocol === Protocol.Tcp) continue;
      // An ICMP error is in the flow that it quotes, and a sensor names a tunnel's packets by their inner headers.
      if (locateQuote(packet, inner[0])) this.addPacket(table.flows[table.flow[at]], packet);
      for (let depth = 0; depth < MAX_NESTING && locateTunnelled(packet, inner[depth & 1]); depth++) {
        packet = inner[depth & 1];
        this.addPacket(table.flows[table.flow[at]], packet);
      }
    }
  }

  /** Adds what the device has made of the flows so far. A sensor may sit before, between or after its two translations. */
  addTranslations(): void {
    for (const flow of this.table.flows) {
      const after = flow.translated ?? flow.strayEnds;
      if (!after) continue;
      for (const client of [flow.client, after[0]])
        for (const server of [flow.server, after[1]]) this.add(flow, flow.protocol, client, server);
    }
  }

  /** Undefined if the line lacks a part of the 5-tuple. */
  exactly({ protocol, source, destination, sourcePort, destinationPort }: LoggedTuple): readonly Flow[] | undefined {
    if (source === undefined || destination === undefined) return undefined;
    // An alert on a fragment has ports of 0.
    const portless = !sourcePort && !destinationPort;
    if (portless && (protocol === undefined || hasPorts(protocol))) return undefined;
    const find = (tried: number): readonly Flow[] =>
      this.byTuple.get(keyOf(tried, source, sourcePort ?? 0, destination, destinationPort ?? 0)) ?? NO_FLOWS;
    return protocol === undefined ? [Protocol.Tcp, Protocol.Udp].flatMap(find) : find(protocol);
  }

  /** The flows of the hosts that the line names, or all if it names none. */
  ofHosts({ source = EVERY_HOST, destination = EVERY_HOST }: LoggedTuple): readonly Flow[] {
    if (source === EVERY_HOST && destination === EVERY_HOST) return this.table.flows;
    if (!this.byHosts) {
      this.byHosts = new Map();
      for (const [key, flows] of this.byTuple) {
        const size = (key.length - 3) / 2;
        const [a, b] = [key.slice(3, 3 + size), key.slice(3 + size)];
        for (const hosts of [a + b, a, b]) for (const flow of flows) insert(this.byHosts, hosts, flow);
      }
    }
    return this.byHosts.get(source + destination) ?? this.byHosts.get(destination + source) ?? NO_FLOWS;
  }

  private addPacket(flow: Flow, packet: Layers): void {
    if (packet.version === 0 || packet.fragment === Fragment.Later) return;
    const [source, destination] = [packet.source, packet.destination].map((at) => addressAt(packet, at));
    const ports = packet.hasPorts ? [packet.sourcePort, packet.destinationPort] : [0, 0];
    this.add(flow, packet.protocol, { address: source, port: ports[0] }, { address: destination, port: ports[1] });
  }

  private add(flow: Flow, protocol: number, a: FlowEnd, b: FlowEnd): void {
    if (insert(this.byTuple, keyOf(protocol, a.address, a.port, b.address, b.port), flow)) this.byHosts = undefined;
  }
}

/** Keeps the flows in their order. False if it was there. */
function insert(map: Map<string, Flow[]>, key: string, flow: Flow): boolean {
  const flows = map.get(key);
  const before = flows?.findLastIndex(({ index }) => index <= flow.index) ?? -1;
  if (!flows) map.set(key, [flow]);
  else if (flows[before] === flow) return false;
  else flows.splice(before + 1, 0, flow);
  return true;
}

/** The same for both directions. Sensors call ICMPv6 ICMP, and put its type and code where the ports go. */
function keyOf(protocol: number, a: string, aPort: number, b: string, bPort: number): string {
  const kind = protocol === Protocol.Icmpv6 ? Protocol.Icmp : protocol;
  const [near, far] = hasPorts(protocol) ? [aPort, bPort] : [0, 0];
  return a < b || (a === b && near < far)
    ? String.fromCharCode(kind, near, far) + a + b
    : String.fromCharCode(kind, far, near) + b + a;
}
