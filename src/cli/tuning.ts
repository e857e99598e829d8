import { statSync } from "node:fs";
import { loadPackage } from "../base/load.js";

const LARGE_INPUT = 16 << 20;
/** About three times V8's own budget, which the packet loops outgrow. */
const INLINING = "--max-inlined-bytecode-size-cumulative=3000";

/** Lets the JIT inline more, if one of a command's words names a large file. A short run would only pay for it. */
export function tuneFor(words: readonly (string | undefined)[]): void {
  if (words.some(isLargeFile)) loadPackage<typeof import("node:v8")>("node:v8").setFlagsFromString(INLINING);
}

function isLargeFile(word: string | undefined): boolean {
  try {
    return word ? (statSync(word, { throwIfNoEntry: false })?.size ?? 0) >= LARGE_INPUT : false;
  } catch {
    return false;
  }
}
