const DOT = 0x2e;
const [LF, CR] = [10, 13];

const isVisible = (byte: number): boolean => byte >= 0x20 && byte < 0x7f;

/** A copy in which all but printable ASCII, CR and LF is a dot. */
export function stripped(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    copy[at - start] = isVisible(byte) || byte === LF || byte === CR ? byte : DOT;
  }
  return copy;
}

/** Also hides each CR that does not end a line: on a terminal, what follows it would overwrite that line. */
export function strippedForTerminal(bytes: Buffer, start: number, end: number, newlineFollows: boolean): Buffer {
  const copy = stripped(bytes, start, end);
  for (let at = copy.indexOf(CR); at >= 0; at = copy.indexOf(CR, at + 1)) {
    if (at + 1 === copy.length ? !newlineFollows : copy[at + 1] !== LF) copy[at] = DOT;
  }
  return copy;
}

/** Rows of offset, hex and ASCII. */
export function hexRows(bytes: Buffer, width = 16, firstOffset = 0): string[] {
  const rows: string[] = [];
  for (let at = 0; at < bytes.length; at += width) {
    const hex = bytes.toString("hex", at, at + width).replace(/.{4}(?!$)/g, "$& ");
    const text = bytes.toString("latin1", at, at + width).replace(/[^ -~]/g, ".");
    rows.push(`${(firstOffset + at).toString(16).padStart(4, "0")}: ${hex.padEnd(width * 2.5)} ${text}`);
  }
  return rows;
}

/** UTC, with `digits` of the fraction. A packet that has no time, or an impossible one, gets the epoch. */
export function isoTime(seconds: number, nanos: number, digits: number): string {
  const date = new Date(seconds * 1000);
  const whole = (Number.isNaN(date.getTime()) ? new Date(0) : date).toISOString().slice(0, -5);
  return digits === 0 ? `${whole}Z` : `${whole}.${String(nanos).padStart(9, "0").slice(0, digits)}Z`;
}
