import { listWords } from "../../base/words.js";
import { IGNORED_VARIABLES } from "../../inspect/config.js";

export const INSPECT_SECTIONS = {
  METHODS: [
    "A LAYER is ether, vlan, arp, ip, ipv6, extension, fragment, icmp, icmpv6, udp, tcp, dns, opaque, raw or padding, with an index " +
      "if it is not the first of its kind: ip[1]. No method repairs a length or a checksum, except sum, adapt_len and reply.",
    "set(LAYER.FIELD,VALUE) changes a field. A field of bytes takes hex, or text in double quotes.",
    "sum() gives the checksums their right values, and adapt_len() the lengths. Use adapt_len() first. sum() warns of a " +
      "checksum that it cannot compute, in a fragment or in a packet that was captured in part.",
    "delete() drops the packet. trunc(LAYER) ends it after that header, and trunc(BYTES) after so many bytes.",
    "extract(LAYER) keeps that layer and what it carries. extract_to_pkt_box(LAYER) adds that as a new packet. Without LAYER, both add a copy.",
    "cut(True,LAYER) moves a header to the cut buffer; with False, all after it goes too. copy() does the same and leaves the packet whole. " +
      "paste(True,LAYER) replaces the header by the buffer, and paste(False,LAYER) puts the buffer before it. paste(False) appends. " +
      "Type and next-header fields are kept in step.",
    "reply() turns the packet into a likely answer. ghost() gives it the ghost's source addresses.",
    "opts(True) and opts(False) show IPv4 and TCP options one by one or as bytes; opts() switches.",
    "edit(OFFSET,HEX) overwrites bytes, and edit(OFFSET,HEX,COUNT) replaces COUNT bytes. In the page, edit() goes to the hex view.",
    "save(FILE) writes the packet in the format that the name's ending says, or as .pkc. load(FILE) replaces it by the file's first. " +
      "In the page they take no FILE: save() downloads and load() uploads.",
    "custom(PROGRAM,ARGUMENT...) passes the packet through a program, as .pkb on its standard input and output. The page can " +
      "only run custom(NAME), for a name that --custom or the configuration gave.",
  ],
  CONFIGURATION: [
    "The file is ~/.xiprc, unless -cf names another. A line is variable = value. Blanks are ignored, except in double quotes or after " +
      "a backslash; \\n, \\r and \\t are understood, and # starts a comment. Options win over the file, which is never written.",
    "ghost_ip and ghost_ether are the addresses of a host that does not exist. With both, ARP requests for it are answered, or for " +
      "an IPv6 address, neighbour solicitations.",
    "interface is the default for -i. custom_NAME = PROGRAM,ARGUMENT,... is the same as --custom.",
    "pat_base (2, 8, 10 or 16) is the base of numbers, pat_data_bytes_per_line the width of the hex view, and nbgethost_timeout the " +
      "seconds that a name lookup may take.",
    "These are true or false: etheraddr_dec_walk writes MAC addresses with dashes; pat_udp_perform_sum lets sum() repair UDP; " +
      "pat_udp_guess_mode shows DNS by its UDP port; xip_do_opts is the default for opts().",
    `These are accepted and have no effect: ${listWords(IGNORED_VARIABLES, "and")}.`,
  ],
  SECURITY: [
    "The server listens on 127.0.0.1 only. Every request must have the random token in the printed URL and this server's Host, and " +
      "no other page's Origin. Whoever has the URL can send any packet on the interface. The page can name no file, program or interface.",
  ],
  SIGNALS: ["SIGINT and SIGTERM end the server with status 0. Edits that were not saved are lost."],
};
