import { closest, quote } from "../base/words.js";
import { CATALOGUE, type ToolName } from "../cli/catalogue.js";
import { version } from "../cli/package.js";
import { runTool } from "../cli/run.js";
import { Terminal } from "../cli/terminal.js";
import type { Tool } from "../cli/tool.js";

/** Only the tool that runs is loaded. */
export const LOADERS: Record<ToolName, () => Promise<{ default: Tool }>> = {
  replay: () => import("./replay.js"),
  "replay-edit": () => import("./replay-edit.js"),
  rewrite: () => import("./rewrite.js"),
  prep: () => import("./prep.js"),
  merge: () => import("./merge.js"),
  info: () => import("./info.js"),
  shims: () => import("./shims.js"),
};

/** Runs `pcapdeck TOOL ARGS...`, and sets the exit status. */
export async function launch([first, ...args]: readonly string[]): Promise<void> {
  const asksHelp = first === "help" && args.length > 0;
  const wanted = asksHelp ? args[0] : first;
  const entry =
    wanted === undefined ? undefined : CATALOGUE.find(({ name, replaces }) => wanted === name || wanted === replaces);
  process.exitCode = entry
    ? await runTool((await LOADERS[entry.name]()).default, asksHelp ? ["--help"] : args)
    : await runSuite(wanted);
}

async function runSuite(word: string | undefined): Promise<number> {
  const terminal = await Terminal.open("pcapdeck");
  if (word === "-V" || word === "--version") terminal.print(`pcapdeck ${version()}`);
  else if (word === undefined || ["help", "-h", "-H", "-!", "--help", "--more-help"].includes(word)) {
    const rows = CATALOGUE.map(
      ({ name, summary, replaces }) => `  ${name.padEnd(13)}${summary}${replaces ? ` (${replaces})` : ""}`,
    );
    terminal.results = word === undefined ? 2 : 1;
    terminal.print(
      "Usage: pcapdeck TOOL [OPTION...]",
      "",
      "Tools:",
      ...rows,
      "",
      "pcapdeck TOOL --help describes a tool.",
    );
    return word === undefined ? 1 : 0;
  } else {
    const guess = closest(
      word,
      CATALOGUE.map(({ name }) => name),
    );
    terminal.error(
      `there is no tool ${quote(word)}. ${guess ? `Did you mean ${guess}?` : "pcapdeck --help lists them"}`,
    );
    return 1;
  }
  return 0;
}
