import { spawnSync } from "node:child_process";
import { Command, Option } from "commander";
import { listWords } from "../base/words.js";
import { conflictsOf, longName, type OptionTable, requirementsOf } from "./options.js";
import { commandName } from "./package.js";
import type { Terminal } from "./terminal.js";
import { allOptions, type Tool } from "./tool.js";

/** All that there is to say about an option, for --help and the man page. */
export function describeFully(key: string, table: OptionTable): string {
  const { help, detail, choices, most, argument, default: fallback } = table[key];
  const names = (keys: string[]): string => listWords(keys.map((other) => `--${longName(other)}`));
  const conflicts = conflictsOf(key, table);
  const sentences = [
    `${help}.`,
    detail,
    choices && `One of ${listWords(choices)}.`,
    fallback !== undefined && `Default: ${fallback}.`,
    argument !== undefined && most > 1 && (Number.isFinite(most) ? `May be given ${most} times.` : "May be repeated."),
    ...requirementsOf(key, table).map((keys) => `Needs ${names(keys)}.`),
    conflicts.length > 0 && `Not with ${names(conflicts)}.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

/** Commander lays the help out. */
function commandFor(table: OptionTable, describe: (key: string) => string): Command {
  const command = new Command().helpOption(false);
  for (const [key, { short, argument, optional, group }] of Object.entries(table)) {
    const placeholder = argument === undefined ? "" : optional ? ` [${argument}]` : ` <${argument}>`;
    const option = new Option(`${short ? `-${short}, ` : ""}--${longName(key)}${placeholder}`, describe(key));
    command.addOption(option.helpGroup(`${group ?? "Options"}:`));
  }
  return command;
}

export function helpText(tool: Tool, full: boolean, width = 100): string {
  const table = allOptions(tool);
  const name = commandName(tool.name);
  const command = commandFor(table, (key) => (full ? describeFully(key, table) : table[key].help))
    .name(name)
    .usage(tool.usage.join(`\n       ${name} `))
    .description(full ? tool.description.join("\n\n") : `${tool.summary[0].toUpperCase()}${tool.summary.slice(1)}.`)
    .configureHelp({
      helpWidth: width,
      optionTerm: ({ short, flags }) =>
        (short ? flags : `    ${flags}`).replace(/ <(.*)>$/, "=$1").replace(/ \[(.*)\]$/, "[=$1]"),
    });
  const examples = tool.examples.map(([example, meaning]) => `  ${example}\n      ${meaning}\n`).join("");
  return `${command.helpInformation()}\n${full ? `Examples:\n${examples}` : "--help says more about each option.\n"}`;
}

export function showHelp(tool: Tool, kind: "short" | "full" | "paged", terminal: Terminal): void {
  const text = helpText(
    tool,
    kind !== "short",
    terminal.isTerminal(1) ? Math.min(120, process.stdout.columns || 100) : 100,
  );
  if (kind === "paged" && terminal.isTerminal(1)) {
    // PAGER is a command line by convention; the help goes to it as input, never as an argument.
    const pager = spawnSync(process.env.PAGER || "more", {
      shell: true,
      input: text,
      stdio: ["pipe", "inherit", "inherit"],
    });
    if (pager.status !== 127) return;
  }
  terminal.write(1, text);
}
