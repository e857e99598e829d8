// This folder holds what knows nothing of packets: errors, warnings, words, numbers and small containers.

import { getSystemErrorMap } from "node:util";

/** A failure that the user can cure. Its message is one line: what happened, where, and what to do. */
export class PcapdeckError extends Error {
  override readonly name: string = "PcapdeckError";

  constructor(
    message: string,
    readonly exitCode = 1,
  ) {
    super(message);
  }
}

/** Whoever read our output has gone away, as `head` does. Tools end quietly on it. */
export class OutputClosed extends PcapdeckError {
  override readonly name = "OutputClosed";

  constructor() {
    super("the reader of the output closed it", 0);
  }
}

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** The cause alone ("permission denied"), without the code and path that Node wraps around it. */
export function causeOf(error: unknown): string {
  const { errno, syscall } = error as NodeJS.ErrnoException;
  const known = errno === undefined || syscall === undefined ? undefined : getSystemErrorMap().get(errno);
  return known?.[1] ?? (error instanceof Error ? error.message : String(error));
}

export function describeErrno(errno: number): string {
  return getSystemErrorMap().get(-errno)?.[1] ?? `error ${errno}`;
}
