import { statSync } from "node:fs";
import { PcapdeckError } from "../base/errors.js";
import { holdsCapture } from "./folders.js";
import { isStandardOutput, type Output, openOutput } from "./output.js";

/** Opens the output for anything but a capture. It never replaces one, as `--json *.pcap` would. */
export async function openReport(path: string): Promise<Output> {
  if (!isStandardOutput(path) && isFile(path) && (await holdsCapture(path)))
    throw new PcapdeckError(`${path} is a capture, and would be lost. Name another file to write`);
  return openOutput(path);
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function jsonText(document: unknown): string {
  return `${JSON.stringify(document, null, 2)}\n`;
}
