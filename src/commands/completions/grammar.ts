import { longName, type Option } from "../../cli/options.js";
import { commandName } from "../../cli/package.js";
import { allOptions, type Tool } from "../../cli/tool.js";

/** What a shell can offer for a value: a kind of name, or a list of words. The list is empty for free text. */
export type Candidates = "file" | "folder" | "interface" | readonly string[];

export interface OptionGrammar {
  long: string;
  short?: string;
  help: string;
  repeats: boolean;
  /** A flag has none. */
  value?: { name: string; optional: boolean; candidates: Candidates };
}

/** A tool's command line, in terms that every shell has. */
export interface Grammar {
  name: string;
  summary: string;
  /** It is also a command of its own, without `pcapdeck` before it. */
  standsAlone: boolean;
  options: OptionGrammar[];
  operands: Candidates;
}

export function grammarOf(tool: Tool): Grammar {
  return {
    name: tool.name,
    summary: tool.summary,
    standsAlone: commandName(tool.name) === tool.name,
    options: Object.entries(allOptions(tool)).map(([key, option]) => optionGrammar(key, option)),
    operands: tool.takesOperands ? operandsOf(tool.usage[0]) : [],
  };
}

function optionGrammar(
  key: string,
  { short, help, most, argument, optional = false, attached, choices }: Option,
): OptionGrammar {
  const names = { long: longName(key), short, help };
  if (argument === undefined || attached) return { ...names, repeats: false };
  const candidates = choices ?? (key === "interface" ? "interface" : candidatesFor(argument));
  return { ...names, repeats: most > 1, value: { name: argument, optional, candidates } };
}

/** A usage line ends with the operands. */
function operandsOf(usage: string): Candidates {
  const last = usage.slice(usage.lastIndexOf(" ") + 1).replace(/[[\].]/g, "");
  return last.includes("|") ? last.split("|") : candidatesFor(last);
}

/** The help already names each kind of value, so the tables need not say it twice. */
function candidatesFor(placeholder: string): Candidates {
  if (["FILE", "PATH", "CAPTURE"].includes(placeholder)) return "file";
  if (placeholder === "FOLDER") return "folder";
  return ["IF", "INTERFACE"].includes(placeholder) ? "interface" : [];
}

export function spellings({ long, short }: OptionGrammar): string[] {
  return short ? [`--${long}`, `-${short}`] : [`--${long}`];
}

export function commandsOf(tools: readonly Grammar[]): string[] {
  return ["pcapdeck", ...tools.filter(({ standsAlone }) => standsAlone).map(({ name }) => name)];
}
