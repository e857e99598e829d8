import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { hasProgram, Pair, succeeds, whyNoLab } from "./lab.js";
import { deck, type Finished, ROOT, type RunOptions, run } from "./processes.js";

const known = new Map<string, string | undefined>();

function whyNot(need: string): string | undefined {
  if (!known.has(need)) {
    if (need === "lab") known.set(need, whyNoLab());
    else if (need === "root") known.set(need, process.getuid?.() === 0 ? undefined : "it needs root");
    else if (need.startsWith("sh:"))
      known.set(need, succeeds(need.slice(3)) ? undefined : `this fails: ${need.slice(3)}`);
    else known.set(need, hasProgram(need) ? undefined : `${need} is not installed`);
  }
  return known.get(need);
}

export const CAP = `sh:cd '${ROOT}' && '${process.execPath}' -e 'require("cap")'`;
export const LIBPCAP = "sh:ldconfig -p | grep -q libpcap";

/**
 * A test that needs programs, "lab", "root" or a command that succeeds ("sh:..."). Without them it skips with the
 * reason; in CI it fails instead.
 */
export function needing(...needs: string[]) {
  return (name: string, body: () => unknown) =>
    test(name, async (context) => {
      // In a user namespace tcpdump fails to switch its user, so it can capture only for the real root.
      const taps = needs.includes("lab") && needs.includes("tcpdump");
      const reason = [...needs, ...(taps ? ["root"] : [])].map(whyNot).find(Boolean);
      if (reason && process.env.CI === "true") throw new Error(reason);
      if (reason) context.skip(reason);
      await body();
    });
}

/** A folder for one test. Tools run in it and have it as their home, so no real preset is read. */
export function scratch(files: Record<string, Buffer | string> = {}) {
  const folder = mkdtempSync(join(tmpdir(), "pcapdeck-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const path = (name: string) => join(folder, name);
  const write = (name: string, content: Buffer | string) => {
    writeFileSync(path(name), content);
    return path(name);
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  const options: RunOptions = { cwd: folder, env: { HOME: folder } };
  const words = (command: string | string[]) => (typeof command === "string" ? command.split(" ") : command);
  const tryTool = (command: string | string[], extra: RunOptions = {}) =>
    run(deck(...words(command)), { ...options, ...extra });
  return {
    folder,
    path,
    write,
    options,
    tryTool,
    /** Runs one of our tools, which must succeed. */
    tool: async (command: string | string[], extra?: RunOptions) => succeeded(await tryTool(command, extra)),
    /** Runs another program, which must succeed. */
    program: async (command: string | string[], extra: RunOptions = {}) =>
      succeeded(await run(words(command), { ...options, ...extra })),
  };
}

export function succeeded(finished: Finished): Finished {
  expect(finished.status, finished.stderr).toBe(0);
  return finished;
}

/** A refusal is one line on stderr, with no stack trace. */
export function expectRefusal(finished: Finished, message: RegExp | string, status = 1): void {
  expect(finished.stderr).toMatch(message);
  expect(finished.stderr.trimEnd().split("\n")).toHaveLength(1);
  expect(finished.status).toBe(status);
}

export async function pair(linkOptions?: string): Promise<Pair> {
  const lab = await Pair.start(linkOptions);
  onTestFinished(() => lab.close());
  return lab;
}

export const fixture = (name: string) => `${ROOT}fixtures/${name}`;
export const range = (count: number) => Array.from({ length: count }, (_, index) => index);
export const asHex = (frames: readonly Buffer[]) => frames.map((frame) => frame.toString("hex"));
