// The UDP ports that tunnels are known by.
import { PcapdeckError } from "../base/errors.js";

export enum TunnelPort {
  L2tp = 1701,
  GtpUser = 2152,
  Teredo = 3544,
  Gre = 4754,
  Vxlan = 4789,
  VxlanGpe = 4790,
  CapwapData = 5247,
  Geneve = 6081,
  Mpls = 6635,
  LinuxVxlan = 8472,
  Tzsp = 37_008,
}
export const PORT_NAMES = new Map<number, string>([
  [TunnelPort.L2tp, "L2TP"],
  [TunnelPort.GtpUser, "GTP-U"],
  [TunnelPort.Teredo, "Teredo"],
  [TunnelPort.Gre, "GRE"],
  [TunnelPort.Vxlan, "VXLAN"],
  [TunnelPort.VxlanGpe, "VXLAN-GPE"],
  [TunnelPort.CapwapData, "CAPWAP"],
  [TunnelPort.Geneve, "Geneve"],
  [TunnelPort.Mpls, "MPLS in UDP"],
  [TunnelPort.LinuxVxlan, "VXLAN"],
  [TunnelPort.Tzsp, "TZSP"],
]);
const PORT_OPTIONS = {
  vxlanPort: TunnelPort.Vxlan,
  genevePort: TunnelPort.Geneve,
  grePort: TunnelPort.Gre,
  gtpPort: TunnelPort.GtpUser,
  tzspPort: TunnelPort.Tzsp,
  l2tpPort: TunnelPort.L2tp,
  capwapPort: TunnelPort.CapwapData,
};
const [ONE_WAY, TWO_WAY] = [1, 2];
const IS_TUNNEL_PORT = new Uint8Array(0x10000);
for (const port of PORT_NAMES.keys()) IS_TUNNEL_PORT[port] = ONE_WAY;
for (const port of [TunnelPort.GtpUser, TunnelPort.L2tp, TunnelPort.CapwapData, TunnelPort.Teredo])
  IS_TUNNEL_PORT[port] = TWO_WAY;
export const FIRST_USER_PORT = 1024;

/** Further UDP ports of each tunnel, named as their options are. */
export type TunnelPorts = { [Option in keyof typeof PORT_OPTIONS]?: readonly number[] };
/** From such a port to the tunnel's own. */
export type PortAliases = ReadonlyMap<number, number>;

export function aliasesOf(ports: TunnelPorts): PortAliases | undefined {
  const aliases = new Map<number, number>();
  for (const [option, own] of Object.entries(PORT_OPTIONS)) {
    for (const port of ports[option as keyof TunnelPorts] ?? []) {
      const earlier = aliases.get(port) ?? own;
      if (earlier !== own)
        throw new PcapdeckError(
          `port ${port} is named for both ${PORT_NAMES.get(earlier)} and ${PORT_NAMES.get(own)}. Leave one out`,
        );
      aliases.set(port, own);
    }
  }
  return aliases.size > 0 ? aliases : undefined;
}

export function isTunnelPort(port: number): boolean {
  return IS_TUNNEL_PORT[port] !== 0;
}

/** `ports` is the first word of a UDP header. */
export function hasTunnelPort(ports: number): boolean {
  return (IS_TUNNEL_PORT[ports >>> 16] | IS_TUNNEL_PORT[ports & 0xffff]) !== 0;
}

/** The tunnel's own port for the UDP header at `udp`, or 0. Those that answer from their port are known by either. */
export function tunnelPortAt(view: DataView, udp: number, aliases: PortAliases | undefined): number {
  const destinationPort = view.getUint16(udp + 2);
  const port = aliases?.get(destinationPort) ?? destinationPort;
  if (isTunnelPort(port)) return port;
  const sourcePort = view.getUint16(udp);
  const source = aliases?.get(sourcePort) ?? sourcePort;
  return IS_TUNNEL_PORT[source] === TWO_WAY ? source : 0;
}
