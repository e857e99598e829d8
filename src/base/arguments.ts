// Library calls come from JavaScript too, and from scripts written for scapy, so their options are checked.
import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { PcapdeckError } from "./errors.js";
import { closest, listWords, printable, quote } from "./words.js";

/** By its members, as a test runner's sandbox may have an AbortSignal of its own. */
function isSignal(value: unknown): boolean {
  const { aborted, addEventListener, removeEventListener, throwIfAborted } = (value ?? {}) as Partial<AbortSignal>;
  const methods = [addEventListener, removeEventListener, throwIfAborted];
  return typeof aborted === "boolean" && methods.every((method) => typeof method === "function");
}

const KINDS = {
  seconds: ["a number of seconds, 0 or more", (value) => typeof value === "number" && value >= 0],
  pause: ["a number of seconds, 0 or more", (value) => Number.isFinite(value) && Number(value) >= 0],
  count: ["a whole number, 0 or more", (value) => Number.isInteger(value) && Number(value) >= 0],
  integer: ["a whole number", Number.isInteger],
  flag: ["true or false", (value) => typeof value === "boolean"],
  text: ["a string", (value) => typeof value === "string"],
  function: ["a function", (value) => typeof value === "function"],
  signal: ["an AbortSignal", isSignal],
  words: ["a list of strings", (value) => Array.isArray(value) && [...value].every((word) => typeof word === "string")],
  speed: [
    "true, false or a number",
    (value) => value === null || ["boolean", "number", "string"].includes(typeof value),
  ],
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

/** Any value, for a message. Not every object can be made a string. */
export function shown(value: unknown): string {
  const isPlain = typeof value !== "object" && typeof value !== "function";
  return quote(
    printable(isPlain ? String(value) : inspect(value, { depth: 0, breakLength: Number.POSITIVE_INFINITY })),
  );
}

export function requireObject(call: string, value: unknown, what = "options"): void {
  if (typeof value !== "object" || value === null) throw new PcapdeckError(`${call} takes its ${what} as an object`);
}

export function pathOf(call: string, path: unknown): string {
  let name = path;
  try {
    if (path instanceof URL) name = fileURLToPath(path);
  } catch {
    name = undefined;
  }
  if (typeof name === "string" && !name.includes("\0")) return name;
  throw new PcapdeckError(`${call} takes a path or a file URL, and not ${shown(path)}`);
}

export function checkOptions<Options extends object>(
  call: string,
  options: Options,
  kinds: OptionKinds<Options>,
): void {
  requireObject(call, options);
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (!Object.hasOwn(kinds, key)) throw unknownOption(call, key, Object.keys(kinds));
    const [expected, fits] = KINDS[kinds[key as keyof Options]];
    if (!fits(value)) throw new PcapdeckError(`${call}: ${key} is ${shown(value)}. Give ${expected}`);
  }
}
