import { Recent } from "../base/recent.js";
import { adjustTransport, coversAddresses, setLong } from "../packet/checksum.js";
import { FlowKey } from "../packet/flow-key.js";
import { Protocol } from "../packet/ip.js";
import { Tcp, TcpFlag } from "../packet/tcp.js";
import type { EditCounts, EditedPacket, PacketEdit } from "./edit.js";
import { PortWriter } from "./ports.js";

/** Adds the loop's number to the greater address and takes it from the lesser, which no checksum notices. */
export class UniqueAddresses implements PacketEdit {
  constructor(
    private readonly loopsPerStep: number,
    private readonly editCounts: EditCounts,
  ) {}

  apply(packet: EditedPacket): void {
    const { loop } = this.editCounts;
    if (packet.version === 0) {
      if (loop > 0) packet.drop();
      return;
    }
    const step = Math.floor(loop / this.loopsPerStep) % 0xffffffff;
    if (step === 0) return;
    const { view } = packet;
    const sourceAt = packet.source + packet.addressSize - 4;
    const destinationAt = packet.destination + packet.addressSize - 4;
    const source = view.getUint32(sourceAt);
    const destination = view.getUint32(destinationAt);
    // On loopback the addresses are equal, and the ports tell the two ends apart.
    const sourceRises =
      source === destination && packet.hasPorts ? packet.sourcePort > packet.destinationPort : source > destination;
    const sourceDelta = setLong(view, sourceAt, sourceRises ? raise(source, step) : lower(source, step));
    const destinationDelta = setLong(
      view,
      destinationAt,
      sourceRises ? lower(destination, step) : raise(destination, step),
    );
    // The changes cancel, unless the pseudo-header holds only one of the two addresses.
    const inPseudoHeader =
      (packet.pseudoSource === packet.source ? sourceDelta : 0) +
      (packet.pseudoDestination === packet.destination ? destinationDelta : 0);
    if (coversAddresses(packet)) adjustTransport(packet, inPseudoHeader);
  }
}

/** These two carry end-around, as checksums do. */
function raise(address: number, step: number): number {
  return address + step > 0xffffffff ? address + step - 0xffffffff : address + step;
}

function lower(address: number, step: number): number {
  return address < step ? address - step + 0xffffffff : address - step;
}

const FIRST_CLIENT_PORT = 1024;
const CLIENT_PORTS = 65_536 - FIRST_CLIENT_PORT;
/** It shares no factor with the number of client ports, so a port comes round only after all the others. */
const STRIDE = 39_869;

/** Moves each client's port in every loop. The client sent the SYN or, failing that, has the higher port. */
export class UniquePorts implements PacketEdit {
  private readonly key = new FlowKey();
  /** Connections whose client has the lower port. */
  private readonly lowClients = new Recent<boolean>(1 << 18);
  private anyLowClient = false;
  private readonly writer: PortWriter;

  /** With `sourceIsClient` the destination port never moves, as a program listens on it. */
  constructor(
    private readonly editCounts: EditCounts,
    private readonly sourceIsClient: boolean,
  ) {
    this.writer = new PortWriter(editCounts);
  }

  apply(packet: EditedPacket): void {
    if (!packet.hasPorts || packet.tunnelled) return;
    const { sourcePort, destinationPort } = packet;
    if (sourcePort === destinationPort && !this.sourceIsClient) return;
    if (this.editCounts.loop === 0) {
      this.learn(packet);
      return;
    }
    const clientIsLow = this.anyLowClient && this.lowClients.get(this.key.ofConnection(packet).value) === true;
    if (this.sourceIsClient || sourcePort > destinationPort !== clientIsLow)
      this.writer.write(packet, this.move(sourcePort), destinationPort);
    else this.writer.write(packet, sourcePort, this.move(destinationPort));
  }

  private learn(packet: EditedPacket): void {
    if (packet.protocol !== Protocol.Tcp || !packet.hasTransport(Tcp.flags + 1)) return;
    const flags = packet.view.getUint8(packet.transport + Tcp.flags);
    const fromClient = (flags & TcpFlag.Ack) === 0;
    if (!(flags & TcpFlag.Syn) || packet.sourcePort < packet.destinationPort !== fromClient) return;
    this.lowClients.set(this.key.ofConnection(packet).value, true);
    this.anyLowClient = true;
  }

  /** A privileged port, such as a DHCP client's, has a meaning and stays. */
  private move(port: number): number {
    if (port < FIRST_CLIENT_PORT) return port;
    return (
      FIRST_CLIENT_PORT + ((port - FIRST_CLIENT_PORT + (this.editCounts.loop % CLIENT_PORTS) * STRIDE) % CLIENT_PORTS)
    );
  }
}
