import { PcapdeckError } from "../base/errors.js";
import { quote } from "../base/words.js";

/** Milliseconds since 1970, from ISO 8601, a time of day, seconds since 1970 or `+SECONDS`. */
export function parseStartTime(typed: string, now = Date.now()): number {
  const text = typed.trim().toUpperCase();
  if (/^\+\d+(\.\d+)?$/.test(text)) return now + Number(text) * 1000;
  if (/^@?\d{9,11}(\.\d+)?$/.test(text)) return Number(text.replace("@", "")) * 1000;
  const match = /^(?:(\d{4}-\d\d-\d\d)[T ])?(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(Z|[+-]\d\d:?\d\d)?$/.exec(text);
  if (match) {
    const [, date, hours, minutes, seconds = "00", fraction = "0", zone = ""] = match;
    const day = date ?? today(now, zone);
    const time = Date.parse(`${day}T${hours.padStart(2, "0")}:${minutes}:${seconds}${zone}`);
    // Date.parse would roll 30 February over into March.
    const realDay = new Date(day).getUTCDate() === Number(day.slice(8));
    if (!Number.isNaN(time) && realDay) return time + Number(`0.${fraction}`) * 1000;
  }
  throw new PcapdeckError(`${quote(typed)} is not a time. Examples: 2030-01-31T12:00:00Z, 12:00:00, 1896091200.5, +10`);
}

function today(now: number, zone: string): string {
  const ahead = zone === "" ? -new Date(now).getTimezoneOffset() * 60_000 : -Date.parse(`1970-01-01T00:00:00${zone}`);
  return new Date(now + (ahead || 0)).toISOString().slice(0, 10);
}
