// Some vendors' tcpdumps wrote longer record headers under an unchanged magic number. Only the records can tell.
import { FULL_SNAP_LENGTH } from "./capture.js";

export const MODIFIED_RECORD_HEADER = 24;
/** By the usual size: Nokia's and Red Hat 6.1's; SuSE 6.3's. */
export const VARIANT_RECORD_HEADERS: Record<number, readonly number[]> = {
  16: [20, 24],
  [MODIFIED_RECORD_HEADER]: [28],
};
const RECORDS_TRIED = 8;
const YEAR = 365 * 86_400;

interface Records {
  view: DataView;
  start: number;
  end: number;
  littleEndian: boolean;
}

/** The usual size, unless the records make no sense with it, and do with a variant's. */
export function recordHeaderSize(records: Records, usual: number, variants: readonly number[]): number {
  if (sensibleRecords(records, usual) > 0) return usual;
  return variants.find((size) => sensibleRecords(records, size) > 1) ?? usual;
}

/** How many of the first records make sense, with an exact end counting as one; 0 if any does not. */
function sensibleRecords({ view, start, end, littleEndian }: Records, headerSize: number): number {
  const word = (at: number): number => view.getUint32(at, littleEndian);
  let count = 0;
  let at = start;
  for (; count < RECORDS_TRIED && at + 4 <= end; count++) {
    if (Math.abs(word(at) - word(start)) > YEAR) return 0;
    if (at + 16 > end) break;
    const [length, wireLength] = [word(at + 8), word(at + 12)];
    if (word(at + 4) > 1e6 || length > wireLength || length > FULL_SNAP_LENGTH) return 0;
    at += headerSize + length;
  }
  return at === end ? count + 1 : count;
}
