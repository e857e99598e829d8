import { randomBytes } from "node:crypto";
import { openSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { FileInPieces, WritableFile } from "../../src/io/writable-file.js";
import { pcap } from "../support/capture-files.js";
import { range, scratch } from "../support/harness.js";
import { numbered } from "../support/packets.js";
import { deck, run, until } from "../support/processes.js";

const KIB = 1024;

function openFilesIn(folder: string): string[] {
  const targetOf = (descriptor: string) => {
    try {
      return readlinkSync(`/proc/self/fd/${descriptor}`);
    } catch {
      return "";
    }
  };
  return readdirSync("/proc/self/fd")
    .map(targetOf)
    .filter((target) => target.startsWith(folder));
}

describe.each([WritableFile, FileInPieces].map((kind) => [kind.name, kind] as const))("%s", (_, Kind) => {
  test("writes of any size land in their order", async () => {
    const { path } = scratch();
    const chunks = [0, 1, 512 * KIB - 1, 512 * KIB, 512 * KIB + 1, 0, 9000 * KIB, 7].map((size) => randomBytes(size));
    const file = new Kind(openSync(path("out"), "wx"));
    for (const chunk of chunks) await file.write(chunk);
    file.close();
    expect(readFileSync(path("out")).equals(Buffer.concat(chunks))).toBe(true);
  });

  test("a write that fails is an error", async () => {
    const file = new Kind(openSync("/dev/full", "w"));
    await expect(file.write(Buffer.alloc(1100 * KIB))).rejects.toMatchObject({ code: "ENOSPC" });
    file.close();
  });

  test("a file that is closed under a write is released after it", async () => {
    const { path, folder } = scratch();
    const file = new Kind(openSync(path("out"), "wx"));
    const writing = file.write(Buffer.alloc(3000 * KIB));
    file.close();
    expect(openFilesIn(folder)).toHaveLength(1);
    await writing;
    await until(() => openFilesIn(folder).length === 0, "the file to be closed", 5000);
  });
});

test.each([100, 512, 700])("a file that may not pass %i KiB fails the run, and the old one is whole", async (limit) => {
  const { options, path, folder } = scratch({ in: pcap(range(750).map((n) => numbered(n, 1000))), out: "old" });
  const words = ["prlimit", `--fsize=${limit * KIB}`, ...deck("rewrite", "-i", "in", "-o", "out")];
  const { status, stderr } = await run(words, options);
  expect(stderr).toMatch(/cannot write out: file too large\n$/);
  expect([status, readFileSync(path("out"), "utf8"), readdirSync(folder)]).toEqual([1, "old", ["in", "out"]]);
});
