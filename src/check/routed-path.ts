import { PcapdeckError } from "../base/errors.js";
import { formatAddress, inAnyPrefix, isGroupAddress, type Prefix } from "../packet/addresses.js";
import { Batch } from "../packet/batch.js";
import { Bytes, copyBytes, viewOf } from "../packet/bytes.js";
import { adjustHeader, setLong, setWord } from "../packet/checksum.js";
import { HostTable } from "../packet/host-table.js";
import { Layers } from "../packet/layers.js";
import { LinkType } from "../packet/link-types.js";
import { answerFrame, isDiscovery, parseAnswer, parseQuestion, questionFrame } from "../packet/neighbours.js";
import { Fragment } from "../packet/outcome.js";
import { Ethernet, Ipv4 } from "../packet/protocols.js";
import type { Path } from "./path.js";
import type { Rig } from "./rig.js";
import { tagOf } from "./signature.js";

const ASKS = 15;
const ASK_INTERVAL_MS = 200;

/** A router: frames go to its MACs, and we answer its ARP and neighbour discovery for the replayed hosts. */
export class RoutedPath implements Path {
  /** For each host, whether it is on each side. */
  private readonly hosts = new HostTable(2);
  /** Not the interfaces' own, so that this machine's stack ignores what the router sends us. */
  private readonly ownMacs: Uint8Array[];
  /** For each side, the destination and source MAC of every frame. */
  private readonly headers: Bytes[] = [];
  /** For each side, the tags between the MACs and the type in its first packet. */
  private readonly tags: Buffer[] = [];
  /** The openings that have been seen: a signature with a tag, and the flow that has it. */
  private readonly openings = new Map<number, number>();
  private nextTag = 0;
  private readonly unanswered = new Set<string>();

  constructor(
    private readonly rig: Rig,
    private readonly gateways: readonly Uint8Array[],
    private readonly alsoAnswerFor: readonly Prefix[],
  ) {
    this.ownMacs = rig.links.map(({ name, linkType, mac }, side) => {
      if (linkType !== LinkType.Ethernet)
        throw new PcapdeckError(`--gateway is for Ethernet, and ${name} is not. Leave it out`);
      return Uint8Array.of(0x06, 0xdc, side, ...(mac?.subarray(3) ?? [0, 0, 1]));
    });
  }

  /** Only what a router forwards. */
  admit(packet: Layers, side: number): boolean {
    const { data, view, source, destination, addressSize } = packet;
    if (packet.version === 0 || isDiscovery(packet) || isLinkLocal(packet, source) || isLinkLocal(packet, destination))
      return false;
    if (isGroupAddress(data, destination, addressSize)) return false;
    const [from, to] = [
      this.hosts.intern(view, source, addressSize),
      this.hosts.intern(view, destination, addressSize),
    ];
    this.hosts.counters[from * 2 + side] = 1;
    this.hosts.counters[to * 2 + 1 - side] = 1;
    this.tags[side] ??= Buffer.from(
      packet.vlan === 0 ? [] : data.subarray(packet.start + Ethernet.type, packet.network - 2),
    );
    return true;
  }

  /** Behind NAT, two flows that open with the same content could not be told apart, so the second gets another tag. */
  distinguish(packet: Layers, signature: number, flow: number, opens: boolean): void {
    const { view, network, version } = packet;
    const keyOf = (): number => (signature >>> 0) * 0x100000 + tagOf(packet);
    const taken = (): boolean => (this.openings.get(keyOf()) ?? flow) !== flow;
    for (let tries = 0; tries < 8 && taken() && packet.fragment === Fragment.No; tries++) {
      this.nextTag++;
      if (version === 4) adjustHeader(packet, setWord(view, network + Ipv4.id, this.nextTag));
      else setLong(view, network, (view.getInt32(network) & ~0xfffff) | (this.nextTag & 0xfffff));
    }
    if (opens) this.openings.set(keyOf(), flow);
  }

  async prepare(): Promise<void> {
    const { counters, size } = this.hosts;
    for (let host = 0; host < size; host++) {
      if (counters[host * 2] === 0 || counters[host * 2 + 1] === 0) continue;
      const cure = "A router has it on one; say which with --split=cidr:BLOCKS, or use --endpoints";
      throw new PcapdeckError(
        `${formatAddress(this.hosts.address(host))} would be on both sides of the router. ${cure}`,
      );
    }
    this.openings.clear();
    for (const side of [0, 1])
      this.headers[side] = new Bytes(Buffer.concat([await this.findGateway(side), this.ownMacs[side]]));
  }

  address(batch: Batch, index: number): void {
    copyBytes(this.headers[batch.side[index]], 0, batch, batch.offset[index], Ethernet.type);
  }

  hear(packet: Layers, side: number, out: Batch): boolean {
    if (packet.version !== 0 && !isDiscovery(packet)) return false;
    const question = parseQuestion(packet);
    if (!question || Buffer.compare(question.wanted, this.gateways[side]) === 0) return true;
    const { asker, wanted } = question;
    const host = this.hosts.intern(viewOf(wanted), 0, wanted.length, 0);
    if (
      (host >= 0 && this.hosts.counters[host * 2 + side] === 1) ||
      inAnyPrefix(this.alsoAnswerFor, wanted, 0, wanted.length)
    ) {
      const tags = packet.data.subarray(packet.start + Ethernet.type, packet.network - 2);
      out.addFrame(
        tagged(answerFrame({ mac: this.ownMacs[side], address: wanted }, asker), tags),
        LinkType.Ethernet,
        side,
      );
    } else if (this.unanswered.size < 3 && this.headers[side]?.data.subarray(0, 6).equals(asker.mac))
      this.unanswered.add(formatAddress(wanted));
    return true;
  }

  doubt(): string | undefined {
    if (this.unanswered.size === 0) return undefined;
    const cure = "If it is a next hop or a translated destination that nobody answers for, add --answer-for";
    return `the router asked for ${[...this.unanswered].join(", ")}, which is no replayed host. ${cure}`;
  }

  private async findGateway(side: number): Promise<Uint8Array> {
    const { rig } = this;
    const gateway = this.gateways[side];
    const packet = new Layers();
    const out = new Batch();
    // Some routers answer only a host that they have a route to, and others any probe from no address.
    const askers = [this.someHost(side, gateway.length), new Uint8Array(gateway.length)];
    for (let asks = 0; asks < ASKS; asks++) {
      const address = askers[asks % 2] ?? new Uint8Array(gateway.length);
      out.clear();
      out.addFrame(
        tagged(questionFrame({ mac: this.ownMacs[side], address }, gateway), this.tags[side]),
        LinkType.Ethernet,
        side,
      );
      await rig.send(out);
      for (const until = Date.now() + ASK_INTERVAL_MS; Date.now() < until; await rig.listeners[side].readable(20)) {
        const heard = rig.listeners[side].read();
        for (let index = 0; index < heard.count; index++) {
          const answer = parseAnswer(packet.locate(heard, index));
          if (answer && Buffer.compare(answer.address, gateway) === 0) return answer.mac;
        }
      }
    }
    const cure = this.tags[side]?.length
      ? "It was asked with the VLAN tag of that side's first packet; --enet-vlan=del removes tags"
      : "--gateway takes the router's address on the -i side, then on the -I side";
    throw new PcapdeckError(
      `the gateway ${formatAddress(gateway)} does not answer on ${rig.links[side].name}. ${cure}`,
    );
  }

  private someHost(side: number, size: number): Uint8Array | undefined {
    for (let host = 0; host < this.hosts.size; host++) {
      const address = this.hosts.address(host);
      if (address.length === size && this.hosts.counters[host * 2 + side] === 1 && !address.equals(this.gateways[side]))
        return address;
    }
    return undefined;
  }
}

function tagged(frame: Buffer, tags: Uint8Array = Buffer.alloc(0)): Buffer {
  return Buffer.concat([frame.subarray(0, Ethernet.type), tags, frame.subarray(Ethernet.type)]);
}

function isLinkLocal({ view, version }: Layers, at: number): boolean {
  return version === 4 ? view.getUint16(at) === 0xa9fe : view.getUint16(at) >> 6 === 0x3fa;
}
