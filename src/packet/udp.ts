// UDP (RFC 768).

/** Field offsets, and the size of the fixed header. */
export enum Udp {
  length = 4,
  checksum = 6,
  size = 8,
}
