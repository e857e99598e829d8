import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { causeOf, PcapdeckError } from "../base/errors.js";
import type { Warn } from "../base/warnings.js";
import { STDIN, statInput } from "./byte-source.js";
import { NotACapture } from "./capture.js";
import { CaptureReader } from "./reader.js";

/** Replaces each folder by the captures directly in it, in natural order (cap2 before cap10). */
export async function expandFolders(paths: readonly string[], warn: Warn): Promise<string[]> {
  if (paths.filter((path) => path === STDIN).length > 1)
    throw new PcapdeckError("standard input (-) can be named only once");
  const files: string[] = [];
  for (const path of paths) {
    if (!statInput(path).isDirectory()) files.push(path);
    else for (const file of await capturesIn(path, warn)) files.push(file);
  }
  return files;
}

async function capturesIn(folder: string, warn: Warn): Promise<string[]> {
  const captures: string[] = [];
  const others: string[] = [];
  for (const path of filesIn(folder)) ((await isCapture(path)) ? captures : others).push(path);
  if (captures.length === 0) throw new PcapdeckError(`${folder}: this folder holds no captures`);
  if (others.length > 0) {
    warn(`${others[0]}${others.length > 1 ? ` and ${others.length - 1} more` : ""}: not a capture; passed over`);
  }
  return captures;
}

function filesIn(folder: string): string[] {
  try {
    return readdirSync(folder)
      .filter((name) => !name.startsWith("."))
      .sort(new Intl.Collator("en", { numeric: true }).compare)
      .map((name) => join(folder, name))
      .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  } catch (error) {
    throw new PcapdeckError(`cannot list ${folder}: ${causeOf(error)}`);
  }
}

/** A damaged file counts, as does one named like a capture, so that its error is met and named later. */
async function isCapture(path: string): Promise<boolean> {
  return /\.(pcap|pcapng|cap|snoop|erf)\d*(\.(gz|zst|lz4|xz|bz2))?$/i.test(path) || holdsCapture(path);
}

/** By its content: one that we read, one that is damaged, or one in another program's format. */
export async function holdsCapture(path: string): Promise<boolean> {
  try {
    (await CaptureReader.open(path, { bufferSize: 1024 })).close();
    return true;
  } catch (error) {
    return !(error instanceof NotACapture) || error.foreign;
  }
}
