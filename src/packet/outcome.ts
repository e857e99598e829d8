/** The offset of a header or field that the packet does not have. */
export const NONE: number = -1;

/** How far locating the layers got. CutShort and Unsupported are ordinary input. */
export const Outcome = { Whole: 0, CutShort: 1, Unsupported: 2, Malformed: 3 } as const;
export type Outcome = (typeof Outcome)[keyof typeof Outcome];

export const Fragment = { No: 0, First: 1, Later: 2 } as const;
export type Fragment = (typeof Fragment)[keyof typeof Fragment];

/** The most VLAN tags, MPLS labels or IPv6 extension headers followed in one packet. */
export const MAX_HEADERS = 64;

/** Whether the bytes up to `end` were captured. If not, the packet is marked as cut short. */
export function reaches(layers: { end: number; outcome: Outcome }, end: number): boolean {
  if (end <= layers.end) return true;
  layers.outcome = Outcome.CutShort;
  return false;
}
