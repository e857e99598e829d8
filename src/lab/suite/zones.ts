// Which zone an address is in, and which address stands for a zone.
import { formatAddress, inPrefix, parsePrefix, prefixMask, tryParseAddress } from "../../packet/addresses.js";
import { type FlowEndpoint, SELF, type Zone } from "./suite.js";

/** Low addresses tend to be servers that the rules single out. */
const FIRST_HOST = 100n;
/** For a default zone whose subnet has no room for a host. */
const REMOTE_HOSTS: Record<number, string> = { 4: "198.19.255.100", 6: "2001:2:0:ffff::64" };

export const versionOfAddress = (address: string): number => (address.includes(":") ? 6 : 4);
export const bytesOf = (address: string): Buffer => Buffer.from(tryParseAddress(address) ?? []);

/** A host address in the block that `isFree` accepts. */
export function hostIn(address: string, length: number, isFree: (host: string) => boolean): string | undefined {
  const network = Buffer.from(bytesOf(address).map((byte, index) => byte & prefixMask(length, index)));
  const size = 1n << BigInt(network.length * 8 - length);
  const [first, count] = size > 2n ? [1n, size - 2n] : [0n, size];
  for (let step = 0n; step < count && step < 256n; step++) {
    const value = BigInt(`0x${network.toString("hex")}`) + first + ((FIRST_HOST - 1n + step) % count);
    const host = formatAddress(Buffer.from(value.toString(16).padStart(network.length * 2, "0"), "hex"));
    if (isFree(host)) return host;
  }
  return undefined;
}

export class Zones {
  private readonly subnets;

  /** The host of a zone is none of the `named` addresses, so that it meets the rules for any host. */
  constructor(
    readonly all: readonly Zone[],
    readonly bridged: boolean,
    private readonly named: ReadonlySet<string> = new Set(),
  ) {
    this.subnets = all
      .flatMap(({ name, addresses }) =>
        addresses.map(({ address, length }) => ({ name, prefix: parsePrefix(`${address}/${length}`) })),
      )
      .sort((a, b) => b.prefix.length - a.prefix.length);
  }

  get names(): string[] {
    return this.all.map(({ name }) => name);
  }

  /** Where the device routes an address, or SELF for one of its own. */
  zoneOf(address: string): string | undefined {
    const owner = this.all.find(({ addresses }) => addresses.some((own) => own.address === address));
    if (owner) return this.bridged ? owner.name : SELF;
    const bytes = bytesOf(address);
    const onLink = this.subnets.find(({ prefix }) => inPrefix(prefix, bytes, 0, bytes.length));
    return onLink?.name ?? this.all.find(({ isDefault }) => isDefault)?.name;
  }

  /** The address of `end` in a flow with `other`; undefined if it has none of that IP version. */
  addressOf(end: FlowEndpoint, other: FlowEndpoint, version: number): string | undefined {
    if (end.address) return versionOfAddress(end.address) === version ? end.address : undefined;
    const zone = this.all.find(({ name }) => name === (end.zone === SELF ? other.zone : end.zone));
    const own = zone?.addresses.find(({ address }) => versionOfAddress(address) === version);
    if (!zone || !own || end.zone === SELF || this.bridged) return own?.address;
    const isThere = (host: string): boolean => this.zoneOf(host) === zone.name;
    return (
      hostIn(own.address, own.length, (host) => isThere(host) && !this.named.has(host)) ??
      hostIn(own.address, own.length, isThere) ??
      (zone.isDefault ? REMOTE_HOSTS[version] : undefined)
    );
  }

  versionsBetween(from: FlowEndpoint, to: FlowEndpoint): number[] {
    return [4, 6].filter((version) => this.addressOf(from, to, version) && this.addressOf(to, from, version));
  }
}

/** The addresses and blocks in a text of rules. */
export function addressesIn(text: string): { address: string; length: number }[] {
  const candidates = text.matchAll(/(?<![\w.])(\d{1,3}(?:\.\d{1,3}){3}|[\da-f]*:[\da-f]*:[\da-f:]*)(?:\/(\d+))?/gi);
  return [...candidates].flatMap(([, word, length]) => {
    const bytes = tryParseAddress(word);
    return bytes ? [{ address: formatAddress(bytes), length: Math.min(bytes.length * 8, Number(length ?? 128)) }] : [];
  });
}
