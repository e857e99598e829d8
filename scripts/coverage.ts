// Runs the tests, and counts the lines of src/ that ran: in vitest's own processes, or in the built bundles, which most
// tests start as child processes and vitest cannot see. Arguments go to vitest.
import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { mergeScriptCovs, type ScriptCov } from "@bcoe/v8-coverage";
import convert from "ast-v8-to-istanbul";
import { parseAstAsync } from "vitest/node";

type Statements = Record<
  string,
  { statementMap: Record<string, { start: { line: number } }>; s: Record<string, number> }
>;
/** For each file, whether each line on which a statement starts has run. */
type Lines = Map<string, Map<number, boolean>>;

const root = fileURLToPath(new URL("..", import.meta.url));
const folder = `${root}coverage`;
const node = (args: string[], env = {}) =>
  spawnSync(process.execPath, args, { cwd: root, stdio: "inherit", env: { ...process.env, ...env } }).status;

function linesOf(statements: Statements): Lines {
  const files: Lines = new Map();
  for (const [path, { statementMap, s: counts }] of Object.entries(statements)) {
    const lines = new Map<number, boolean>();
    for (const [id, { start }] of Object.entries(statementMap))
      lines.set(start.line, lines.get(start.line) || counts[id] > 0);
    files.set(relative(root, path), lines);
  }
  return files;
}

/** V8's counts for each bundle, summed over the processes that loaded it. */
function bundleCounts(): ScriptCov[] {
  const sums = new Map<string, ScriptCov>();
  for (const name of readdirSync(`${folder}/processes`)) {
    const text = readFileSync(`${folder}/processes/${name}`, "utf8");
    // A process that was killed, or ran under a limit on file size, leaves part of a report.
    const scripts: ScriptCov[] = text.endsWith("}") ? JSON.parse(text).result : [];
    for (const script of scripts.filter(({ url }) => url.startsWith(new URL("../dist/", import.meta.url).href)))
      sums.set(script.url, mergeScriptCovs([script, sums.get(script.url) ?? []].flat()) ?? script);
  }
  return [...sums.values()];
}

async function bundleLines(coverage: ScriptCov): Promise<Lines> {
  const code = readFileSync(new URL(coverage.url), "utf8");
  const sourceMap = JSON.parse(readFileSync(`${folder}/maps/${basename(coverage.url)}.map`, "utf8"));
  return linesOf((await convert({ code, sourceMap, coverage, ast: parseAstAsync(code) })) as Statements);
}

function report(files: Lines): void {
  const row = (name: string): string => {
    const lines = [...files].flatMap(([path, lines]) => (path.startsWith(name) ? [...lines.values()] : []));
    const ran = lines.filter(Boolean).length;
    return `${name.padEnd(18)}${((100 * ran) / lines.length).toFixed(1).padStart(6)}%  ${ran} of ${lines.length} lines`;
  };
  const folders = new Set([...files.keys()].flatMap((path) => /^src\/[^/]+\//.exec(path) ?? []));
  const missed = [...files].flatMap(([path, lines]) => {
    const numbers = [...lines].flatMap(([line, ran]) => (ran ? [] : [line]));
    return numbers.length > 0 ? [`${path}: ${numbers.sort((a, b) => a - b).join(" ")}\n`] : [];
  });
  writeFileSync(`${folder}/missed.txt`, missed.sort().join(""));
  console.log([...[...folders].sort(), "src/"].map(row).join("\n"));
  console.log("coverage/missed.txt lists the lines that did not run.");
}

rmSync(folder, { recursive: true, force: true });
for (const name of ["processes", "maps"]) mkdirSync(`${folder}/${name}`, { recursive: true });
const vitest = ["node_modules/vitest/vitest.mjs", "run", "--coverage.enabled", ...process.argv.slice(2)];
process.exitCode = node(vitest, { PCAPDECK_COVERAGE: folder }) ?? 1;
try {
  // vitest lists every file, also those that nothing loads, so it alone decides which lines there are.
  const files = linesOf(JSON.parse(readFileSync(`${folder}/vitest/coverage-final.json`, "utf8")));
  for (const bundle of bundleCounts()) {
    for (const [path, lines] of await bundleLines(bundle))
      for (const [line, ran] of lines) if (ran && files.get(path)?.has(line)) files.get(path)?.set(line, true);
  }
  report(files);
} finally {
  rmSync(`${folder}/processes`, { recursive: true });
  // Back to the bundles that users get.
  node(["--import", "tsx", "scripts/build.ts"]);
}
