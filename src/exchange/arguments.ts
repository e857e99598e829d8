// Library calls come from JavaScript too, and from scripts written for scapy, so their options are checked.
import { PcapdeckError } from "../base/errors.js";
import { closest, listWords, quote } from "../base/words.js";

const KINDS = {
  seconds: ["a number of seconds, 0 or more", (value) => typeof value === "number" && value >= 0],
  pause: ["a number of seconds, 0 or more", (value) => Number.isFinite(value) && Number(value) >= 0],
  count: ["a whole number, 0 or more", (value) => Number.isInteger(value) && Number(value) >= 0],
  integer: ["a whole number", Number.isInteger],
  flag: ["true or false", (value) => typeof value === "boolean"],
  text: ["a string", (value) => typeof value === "string"],
  function: ["a function", (value) => typeof value === "function"],
  signal: ["an AbortSignal", (value) => typeof (value as AbortSignal | null)?.aborted === "boolean"],
  session: ['"ip" or "tcp"', (value) => value === "ip" || value === "tcp"],
  ipSession: ['"ip"', (value) => value === "ip"],
  /** Checked where it is used. */
  other: ["", () => true],
} satisfies Record<string, [expected: string, fits: (value: unknown) => boolean]>;

export type OptionKinds<Options> = Record<keyof Options, keyof typeof KINDS>;

export function unknownOption(call: string, key: string, known: readonly string[]): PcapdeckError {
  const guess = closest(key, known);
  const cure = guess
    ? `Did you mean ${guess}?`
    : known.length > 20
      ? "See docs/library.md"
      : `It has ${listWords(known, "and")}`;
  return new PcapdeckError(`${call} has no option ${quote(key)}. ${cure}`);
}

export function checkOptions<Options extends object>(
  call: string,
  options: Options,
  kinds: OptionKinds<Options>,
): void {
  if (typeof options !== "object" || options === null)
    throw new PcapdeckError(`${call} takes its options as an object`);
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (!Object.hasOwn(kinds, key)) throw unknownOption(call, key, Object.keys(kinds));
    const [expected, fits] = KINDS[kinds[key as keyof Options]];
    if (!fits(value)) throw new PcapdeckError(`${call}: ${key} is ${quote(String(value))}. Give ${expected}`);
  }
}
