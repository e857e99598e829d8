import { PcapdeckError } from "../base/errors.js";
import { quote } from "../base/words.js";
import type { Batch } from "../packet/batch.js";
import { LinkType } from "../packet/link-types.js";
import { Filter } from "../wire/filter.js";

/** Wireshark's commonest display filters, and tcpdump's words for them. */
const DISPLAY_FILTERS: readonly (readonly [RegExp, string])[] = [
  [/\bip(?:v6)?\.addr\s*==\s*(\S+\/\d+)/g, "net $1"],
  [/\bip(?:v6)?\.addr\s*==\s*/g, "host "],
  [/\bip(?:v6)?\.(src|dst)\s*==\s*/g, "$1 "],
  [/\b(tcp|udp)\.port\s*==\s*/g, "$1 port "],
  [/\b(tcp|udp)\.(src|dst)port\s*==\s*/g, "$1 $2 port "],
  [/\beth\.addr\s*==\s*/g, "ether host "],
  [/\beth\.(src|dst)\s*==\s*/g, "ether $1 "],
  [/\btcp\.flags\.(syn|ack|fin|push)\s*==\s*1/g, "tcp[tcpflags] & tcp-$1 != 0"],
  [/\bframe\.len\b/g, "len"],
  [/(?<!port )\bdns\b/g, "port 53"],
  [/(?<!port )\bhttp\b/g, "tcp port 80"],
  [/\btls\b/g, "tcp port 443"],
  [/\b(ip|icmp)v6\b/g, "$16"],
];

/** A filter expression over packets of mixed link types. It selects none of a type that it has no meaning for. */
export class Selector {
  private readonly filter: Filter | undefined;
  private readonly failures = new Map<number, PcapdeckError | undefined>();

  constructor(expression = "", optimise = true) {
    this.filter = expression.trim() === "" ? undefined : new Filter(expression, optimise);
  }

  get selectsAll(): boolean {
    return !this.filter;
  }

  /** Throws unless the expression has a meaning for one of the links. */
  requireValid(links: readonly { linkType: number }[]): this {
    const linkTypes = links.length > 0 ? links.map(({ linkType }) => linkType) : [LinkType.Ethernet];
    const failures = linkTypes.map((linkType) => this.failureFor(linkType));
    if (!this.filter || failures.includes(undefined)) return this;
    const { expression } = this.filter;
    const translated = DISPLAY_FILTERS.reduce((text, [from, to]) => text.replace(from, to), expression);
    if (translated === expression || new Selector(translated).failureFor(linkTypes[0])) throw failures[0];
    throw new PcapdeckError(`filters here are tcpdump's, not Wireshark's. Try ${quote(translated)}`);
  }

  selects(batch: Batch, index: number): boolean {
    return !this.filter || (!this.failureFor(batch.linkType[index]) && this.filter.matches(batch, index));
  }

  private failureFor(linkType: number): PcapdeckError | undefined {
    const known = this.failures.get(linkType);
    if (known || this.failures.has(linkType)) return known;
    try {
      this.filter?.prepare(linkType);
      this.failures.set(linkType, undefined);
    } catch (error) {
      if (!(error instanceof PcapdeckError)) throw error;
      this.failures.set(linkType, error);
    }
    return this.failures.get(linkType);
  }
}
