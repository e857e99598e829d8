import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { lazy } from "../base/load.js";

/** The folder of package.json, from the built code and from the source alike. */
export const packageRoot = lazy(() => {
  let folder = dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(folder, "package.json")) && dirname(folder) !== folder) folder = dirname(folder);
  return folder;
});

let manifest = lazy(
  () =>
    JSON.parse(readFileSync(join(packageRoot(), "package.json"), "utf8")) as {
      version: string;
      bin: Record<string, string>;
    },
);

/** For a tool that runs as one file, with no package.json beside it. */
export function standAlone(version: string, tool: string): void {
  manifest = () => ({ version, bin: { [tool]: "" } });
}

export function version(): string {
  return manifest().version;
}

/** What a user types to run a tool: its own launcher, if it has one. */
export function commandName(tool: string): string {
  return tool in manifest().bin ? tool : `pcapdeck ${tool}`;
}
