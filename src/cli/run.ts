// This folder holds what all commands share: the parser of option tables, presets, help and man pages, the terminal,
// progress and signals. This file runs one tool, and turns its errors into exit statuses.

import { existsSync } from "node:fs";
import { causeOf, OutputClosed, PcapdeckError } from "../base/errors.js";
import { claimThreadPool } from "../base/thread-pool.js";
import { quote } from "../base/words.js";
import { parseArguments } from "./arguments.js";
import { longName } from "./options.js";
import { version } from "./package.js";
import { defaultPresets, PresetLoader, savePreset } from "./presets.js";
import { layer, resolve } from "./settings.js";
import { dieCleanlyOn } from "./signals.js";
import { Terminal } from "./terminal.js";
import { allOptions, type Tool } from "./tool.js";
import { tuneFor } from "./tuning.js";

const EXIT_INTERNAL = 70;

/** Runs a tool with its command line and presets, and returns the exit status. */
export async function runTool(tool: Tool, args: readonly string[]): Promise<number> {
  const terminal = await Terminal.open(tool.name);
  const debug = { on: false };
  dieCleanlyOn(tool.handlesSignals ? ["SIGHUP"] : ["SIGHUP", "SIGINT", "SIGTERM"]);
  try {
    return (await invoke(tool, args, terminal, debug)) ?? 0;
  } catch (error) {
    if (error instanceof OutputClosed) return 0;
    const expected = error instanceof PcapdeckError;
    terminal.error(
      expected ? error.message : `internal error: ${causeOf(error)}. Please report it, with the output of -d1`,
    );
    if (debug.on && error instanceof Error) terminal.write(2, `${error.stack}\n`);
    return expected ? error.exitCode : EXIT_INTERNAL;
  }
}

async function invoke(
  tool: Tool,
  args: readonly string[],
  terminal: Terminal,
  debug: { on: boolean },
): Promise<number | undefined> {
  const table = allOptions(tool);
  const words = args.map((word) => (word.startsWith("-") && tool.spellings?.[word]) || word);
  const { settings, operands } = parseArguments(words, table);
  const given = (key: string): boolean => settings.some((setting) => setting.key === key);
  if (given("help") || given("lessHelp") || given("moreHelp")) {
    (await import("./help.js")).showHelp(
      tool,
      given("moreHelp") ? "paged" : given("help") ? "full" : "short",
      terminal,
    );
    return 0;
  }
  if (given("version")) return printVersion(tool, terminal);

  const loader = new PresetLoader(tool, table);
  const defaults = defaultPresets(tool);
  const named = settings.filter(({ key }) => key === "loadOpts").map(({ text }) => text ?? "");
  const presets = [...(given("noLoadOpts") ? [] : defaults.filter(existsSync)), ...named].flatMap((path) =>
    loader.load(path),
  );
  const inForce = layer([...presets, settings], table);
  // A preset may hold only a part of a command.
  const values = resolve(inForce, table, !given("saveOpts"));
  if (typeof values.saveOpts === "string") {
    await savePreset(values.saveOpts || defaults[defaults.length - 1], tool, table, inForce);
    return 0;
  }
  debug.on = Number(values.dbug) > 0;
  for (const { key, text, origin } of debug.on ? [...inForce.values()].flat() : [])
    terminal.note(`debug: ${origin}${longName(key)} ${text}`);
  if (operands.length > 0 && !tool.takesOperands) {
    throw new PcapdeckError(`${quote(operands[0])} belongs to no option. Usage: ${tool.name} ${tool.usage[0]}`);
  }
  claimThreadPool();
  tuneFor([...operands, ...settings.map(({ text }) => text)]);
  return tool.run({ values, operands, args, terminal });
}

export function printVersion(tool: Tool, terminal: Terminal): number {
  terminal.write(1, `${tool.name} (pcapdeck) ${version()}\n`);
  return 0;
}
