import { PcapdeckError } from "./errors.js";
import { listWords, quote } from "./words.js";

/** Decimal or 0x hexadecimal. */
export function parseInteger(text: string, least = 0, most = Number.MAX_SAFE_INTEGER): number {
  const match = /^([+-]?)(\d+|0x[\da-f]+)$/i.exec(text.trim());
  const value = match ? Number(match[2]) * (match[1] === "-" ? -1 : 1) : Number.NaN;
  if (value >= least && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  throw new PcapdeckError(`${quote(text)} is not a whole number ${range}`);
}

export function parseDecimal(text: string, { aboveZero = false, most = 1e15 } = {}): number {
  const value = /^\+?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text.trim()) ? Number(text) : Number.NaN;
  if (value <= most && (value > 0 || !aboveZero)) return value;
  const range = `${aboveZero ? "above 0" : "of 0 or more"}${most < 1e15 ? `, up to ${most}` : ""}`;
  throw new PcapdeckError(`${quote(text)} is not a number ${range}, such as 10 or 0.5`);
}

export function parseChoice<const Choice extends string>(text: string, choices: readonly Choice[]): Choice {
  const choice = choices.find((candidate) => candidate === text.trim().toLowerCase());
  if (choice !== undefined) return choice;
  throw new PcapdeckError(`${quote(text)} is not one of ${listWords(choices)}`);
}

/** Inclusive ranges, sorted and disjoint. */
export type Ranges = readonly (readonly [first: number, last: number])[];

/** Packet numbers as in `7,11,20-23,174-`. */
export function parsePacketList(text: string): Ranges {
  const ranges = text.split(",").map((part): [number, number] => {
    const match = /^(\d+)(?:\s*(-)\s*(\d*))?$/.exec(part.trim());
    const first = Number(match?.[1]);
    const last = match?.[2] ? Number(match[3] || Number.POSITIVE_INFINITY) : first;
    if (first <= last && last >= 1) return [first, last];
    throw new PcapdeckError(`${quote(part)} is not a packet number or a rising range. Example: 7,11,20-23,174-`);
  });
  const joined: [number, number][] = [];
  for (const range of ranges.sort((a, b) => a[0] - b[0])) {
    const previous = joined.at(-1);
    if (previous && range[0] <= previous[1]) previous[1] = Math.max(previous[1], range[1]);
    else joined.push(range);
  }
  return joined;
}

export function inRanges(ranges: Ranges, value: number): boolean {
  let low = 0;
  let high = ranges.length - 1;
  while (low <= high) {
    const middle = (low + high) >> 1;
    if (value < ranges[middle][0]) high = middle - 1;
    else if (value > ranges[middle][1]) low = middle + 1;
    else return true;
  }
  return false;
}
