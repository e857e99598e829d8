import { PcapdeckError } from "../base/errors.js";
import { finishWith, isStandardOutput, type Output, openOutput } from "../io/output.js";
import type { Terminal } from "./terminal.js";

/** Sends text to stderr when stdout carries a capture or a document, of which it can carry only one. */
export function claimStandardOutput(terminal: Terminal, ...paths: (string | undefined)[]): void {
  const claims = paths.filter(isStandardOutput).length;
  if (claims > 1) throw new PcapdeckError("only one output can go to standard output (-). Name a file for the other");
  if (claims === 1) terminal.results = 2;
}

/** Opens the file for a report first, so that a bad path is refused before the work is done. */
export async function withReport<Result>(
  path: string | undefined,
  work: (write: (document: unknown) => Promise<void>) => Promise<Result>,
): Promise<Result> {
  const output: Output | undefined = path === undefined ? undefined : await openOutput(path);
  try {
    return await work(async (document) => output && finishWith(output, `${JSON.stringify(document, null, 2)}\n`));
  } finally {
    output?.discard();
  }
}
