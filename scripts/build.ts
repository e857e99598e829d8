// Builds dist/: one bundle for each tool, so that a run loads one file with only that tool's code.
import { mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { type BuildOptions, build } from "esbuild";
import { CATALOGUE } from "../src/cli/catalogue.js";
import "./build-page.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const dist = `${root}dist`;

const common = {
  absWorkingDir: root,
  bundle: true,
  format: "cjs",
  platform: "node",
  target: "node20",
  packages: "external",
  // This writes the values of enums and constants into the packet loops.
  minifySyntax: true,
  minifyWhitespace: true,
  lineLimit: 200,
  supported: { "dynamic-import": false },
  define: { "import.meta.url": "moduleUrl" },
  banner: { js: '"use strict";\nconst moduleUrl = require("node:url").pathToFileURL(__filename).href;' },
  logLevel: "warning",
  write: false,
} satisfies BuildOptions;

function toolEntry(name: string): BuildOptions {
  const contents = `
    import { runTool } from "./src/cli/run.js";
    import tool from "./src/commands/${name}.js";
    export const main = (args) => runTool(tool, args);`;
  return { stdin: { contents, resolveDir: root } };
}

const bundles: Record<string, BuildOptions> = {
  "suite.cjs": { entryPoints: ["src/commands/suite.ts"] },
  "replay-worker.cjs": { entryPoints: ["src/replay/worker.ts"] },
  ...Object.fromEntries(CATALOGUE.map(({ name }) => [`tool-${name}.cjs`, toolEntry(name)])),
};

mkdirSync(dist, { recursive: true });
for (const name of readdirSync(dist)) if (name.endsWith(".cjs") && !(name in bundles)) rmSync(`${dist}/${name}`);
await Promise.all(
  Object.entries(bundles).map(async ([name, options]) => {
    const { outputFiles = [] } = await build({ ...common, ...options });
    // Renamed into place, so that a tool that starts during a build never loads half a file.
    writeFileSync(`${dist}/${name}.${process.pid}`, outputFiles[0].contents);
    renameSync(`${dist}/${name}.${process.pid}`, `${dist}/${name}`);
  }),
);
