// Times in a capture, as users type them. They are seconds plus nanoseconds, since a double cannot hold both.
import { PcapdeckError } from "../base/errors.js";
import { quote } from "../base/words.js";

/** `nanos` is from 0 up to a second, also where `seconds` is negative. */
export interface Timespec {
  seconds: number;
  nanos: number;
}

/** Since 1970, or since the capture's first packet. */
export interface CaptureTime extends Timespec {
  isRelative: boolean;
}

const ISO_8601 = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)? ?(Z|[+-]\d\d(?::?\d\d)?)?$/;
/** The basic form, without dashes and colons. */
const ISO_8601_BASIC = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)?/;
/** Nobody means thirty years into a capture. */
const LIKE_UNIX_TIME = 1e9;

export function addTimes(a: Timespec, b: Timespec, sign: 1 | -1 = 1): Timespec {
  const nanos = a.nanos + sign * b.nanos;
  const carry = Math.floor(nanos / 1e9);
  return { seconds: a.seconds + sign * b.seconds + carry, nanos: nanos - carry * 1e9 };
}

/** How many decimal digits of a second it needs. */
export function digitsOf({ nanos }: Timespec): number {
  return String(nanos).padStart(9, "0").replace(/0+$/, "").length;
}

function tryParseSeconds(text: string): Timespec | undefined {
  const [, sign, whole, fraction = ""] = /^([+-]?)(?=\.?\d)(\d{0,11})(?:\.(\d{0,9}))?$/.exec(text) ?? [];
  if (sign === undefined) return undefined;
  const size = { seconds: Number(whole), nanos: Number(fraction.padEnd(9, "0")) };
  return addTimes({ seconds: 0, nanos: 0 }, size, sign === "-" ? -1 : 1);
}

/** Without a zone it is local. */
function tryParseDate(text: string): Timespec | undefined {
  if (/^@\d/.test(text)) return tryParseSeconds(text.slice(1));
  const extended = text
    .toUpperCase()
    .replace(
      ISO_8601_BASIC,
      (_, year, month, day, hour, minute, second = "00") => `${year}-${month}-${day}T${hour}:${minute}:${second}`,
    );
  const [, day, hours = "00", minutes = "00", seconds = "00", fraction = "", zone = ""] = ISO_8601.exec(extended) ?? [];
  const offset = zone.length < 3 ? zone : `${zone.slice(0, 3)}:${zone.length === 3 ? "00" : zone.slice(-2)}`;
  const time = Date.parse(`${day}T${hours}:${minutes}:${seconds}${offset}`);
  // Date.parse would roll 30 February over into March.
  if (Number.isNaN(time) || new Date(day).getUTCDate() !== Number(day.slice(8))) return undefined;
  return { seconds: time / 1000, nanos: Number(fraction.padEnd(9, "0")) };
}

export function parseCaptureTime(typed: string): CaptureTime {
  const text = typed.trim();
  const date = tryParseDate(text);
  if (date) return { ...date, isRelative: false };
  const likeDate = text.replace(/^((?:19|20)\d\d)(\d\d)(\d\d)$/, "$1-$2-$3");
  if (tryParseDate(likeDate))
    throw new PcapdeckError(`${quote(typed)} may be a date or seconds. Write ${likeDate}, or ${text}.0`);
  const span = tryParseSeconds(text);
  if (span && span.seconds >= LIKE_UNIX_TIME)
    throw new PcapdeckError(
      `${quote(typed)} would be decades into the capture. For seconds since 1970, write @${text}`,
    );
  if (span && span.seconds >= 0) return { ...span, isRelative: true };
  throw new PcapdeckError(
    `${quote(typed)} is neither seconds into the capture nor a date. Examples: 1.5, 2030-01-31T12:00:00Z`,
  );
}

export function parseShift(typed: string): Timespec {
  const span = tryParseSeconds(typed.trim());
  if (span) return span;
  throw new PcapdeckError(
    `${quote(typed)} is not a number of seconds, with at most nine decimals. Examples: 3600, -0.25`,
  );
}

export function parseShiftTarget(typed: string): Timespec {
  const text = typed.trim();
  const now = Date.now();
  const time = /^now$/i.test(text)
    ? { seconds: Math.floor(now / 1000), nanos: (now % 1000) * 1e6 }
    : tryParseDate(text);
  if (time && time.seconds >= 0) return time;
  throw new PcapdeckError(`${quote(typed)} is not a date since 1970. Examples: now, 2030-01-31T12:00:00Z, @1896091200`);
}
