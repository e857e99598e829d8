export interface DnsQuestion {
  name: string;
  /** A number, or a name such as "AAAA". Reading gives the name where there is one. Default: "A". */
  type?: number | string;
  class?: number;
}

export interface DnsRecord extends DnsQuestion {
  ttl?: number;
  /** As in a zone file for A, AAAA, NS, CNAME, PTR, MX, SRV and SOA; a list of strings for TXT; else `\# hex`. */
  data: string | readonly string[];
}
