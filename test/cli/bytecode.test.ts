import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { scratch } from "../support/harness.js";
import { ROOT } from "../support/processes.js";

test("a tool starts without its bytecode, and with that of another Node or another bundle", async () => {
  const { path, program } = scratch({});
  const bytecode = "dist/tool-merge.cjs.bytecode";
  for (const part of ["package.json", "bin", "dist/tool-merge.cjs"])
    cpSync(ROOT + part, path(part), { recursive: true });
  const version = async () => (await program([process.execPath, "bin/pcapdeck.js", "merge", "--version"])).stdout;
  const expected = await version();
  expect(expected).toMatch(/\d+\.\d+\.\d+/);
  const own = readFileSync(ROOT + bytecode);
  const ofAnotherNode = Buffer.from(own).fill(0, 4, 8);
  for (const content of [own, ofAnotherNode, readFileSync(`${ROOT}dist/tool-prep.cjs.bytecode`), Buffer.alloc(0)]) {
    writeFileSync(path(bytecode), content);
    expect(await version()).toBe(expected);
    rmSync(path(bytecode));
  }
});
