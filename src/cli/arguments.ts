import type { Command } from "commander";
import { PcapdeckError } from "../base/errors.js";
import { loadPackage } from "../base/load.js";
import { closest, listWords, quote } from "../base/words.js";
import { longName, nameOf, type OptionTable } from "./options.js";

/** One occurrence of an option, not yet parsed. */
export interface Setting {
  key: string;
  /** Empty for a flag; undefined where a preset turns a flag off. */
  text: string | undefined;
  /** "FILE: line N: " for a setting from a preset, else empty. */
  origin: string;
}

/** Finds an option by its name or an unambiguous start of it, in any letter case and with `_` for `-`. */
export function findOption(typed: string, table: OptionTable, dashes: string): string {
  const name = typed.toLowerCase().replaceAll("_", "-");
  const keys = Object.keys(table);
  const exact = keys.find((key) => longName(key) === name);
  if (exact) return exact;
  const starting = name === "" ? [] : keys.filter((key) => longName(key).startsWith(name));
  const original = starting.filter((key) => !table[key].added);
  const candidates = original.length > 0 ? original : starting;
  if (candidates.length === 1) return candidates[0];
  if (candidates.length > 1)
    throw new PcapdeckError(`${dashes}${name} could be ${listWords(candidates.map((key) => dashes + longName(key)))}`);
  const guess = closest(name, keys.map(longName));
  throw new PcapdeckError(
    `there is no option ${quote(dashes + typed)}. ${guess ? `Did you mean ${dashes}${guess}?` : "See --help"}`,
  );
}

/** A commander command with the table's options. `describe` gives each one's help text. */
export function commandFor(table: OptionTable, describe: (key: string) => string = () => ""): Command {
  const { Command, Option } = loadPackage<typeof import("commander")>("commander");
  const command = new Command().helpOption(false).allowExcessArguments();
  for (const [key, { short, argument, optional, group }] of Object.entries(table)) {
    const placeholder = argument === undefined ? "" : optional ? ` [${argument}]` : ` <${argument}>`;
    const option = new Option(`${short ? `-${short}, ` : ""}--${longName(key)}${placeholder}`, describe(key));
    command.addOption(option.helpGroup(`${group ?? "Options"}:`));
  }
  return command;
}

export function parseArguments(
  args: readonly string[],
  table: OptionTable,
): { settings: Setting[]; operands: string[] } {
  const settings: Setting[] = [];
  const command = commandFor(table);
  for (const key of Object.keys(table)) {
    command.on(`option:${longName(key)}`, (text?: string | null) =>
      settings.push({ key, text: text ?? "", origin: "" }),
    );
  }
  const { operands } = command.parseOptions(spellOut(args, table));
  return { settings, operands };
}

/** Commander knows neither abbreviations nor our wording, so long names are completed and mistakes named here. */
function spellOut(args: readonly string[], table: OptionTable): string[] {
  const spelled = [...args];
  for (let at = 0; at < args.length && args[at] !== "--"; at++) {
    const word = args[at];
    let key: string | undefined;
    if (word.startsWith("--")) {
      const [, typed, attached = ""] = /^--([^=]*)(=.*)?$/s.exec(word) ?? [];
      const found = findOption(typed, table, "--");
      if (attached && table[found].argument === undefined)
        throw new PcapdeckError(`${nameOf(found, table)} takes no value`);
      spelled[at] = `--${longName(found)}${attached}`;
      key = attached ? undefined : found;
    } else if (word.startsWith("-")) key = openEndOfCluster(word, table);
    else if (/^[\u2013\u2014][a-z-]/i.test(word))
      throw new PcapdeckError(`${quote(word)} starts with a typographic dash. Type - or --`);
    if (key === undefined || table[key].argument === undefined || table[key].optional) continue;
    if (++at < args.length) continue;
    const { choices, argument } = table[key];
    throw new PcapdeckError(`${nameOf(key, table)} needs a value: ${choices ? listWords(choices) : argument}`);
  }
  return spelled;
}

/** The option that the next word belongs to, if a cluster such as `-tKi` ends with one that takes a value. */
function openEndOfCluster(word: string, table: OptionTable): string | undefined {
  for (let at = 1; at < word.length; at++) {
    const key = Object.keys(table).find((candidate) => table[candidate].short === word[at]);
    if (key === undefined) {
      const long = word.length > 3 ? closest(word.slice(1).split("=")[0], Object.keys(table).map(longName)) : undefined;
      throw new PcapdeckError(`there is no option -${word[at]}. ${long ? `Did you mean --${long}?` : "See --help"}`);
    }
    if (table[key].argument !== undefined) return at === word.length - 1 ? key : undefined;
  }
  return undefined;
}
