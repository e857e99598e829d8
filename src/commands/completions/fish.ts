import type { Candidates, Grammar, OptionGrammar } from "./grammar.js";

const OFFERS = {
  file: "-F",
  folder: '-f -a \'(__fish_complete_directories (commandline -ct | string replace -r -- "^--[^=]*=" ""))\'',
  interface: "-f -a '(__fish_print_interfaces)'",
};

/** Unlike other shells, fish reads backslashes inside single quotes. */
const quoted = (text: string): string => `'${text.replace(/[\\']/g, "\\$&")}'`;

function offer(candidates: Candidates): string {
  if (typeof candidates === "string") return OFFERS[candidates];
  return candidates.length > 0 ? `-f -a ${quoted(candidates.join(" "))}` : "-f";
}

function optionWords({ long, short, help, value }: OptionGrammar): string {
  const letter = short ? ` -s ${quoted(short)}` : "";
  const argument = value ? `${value.optional ? "" : " -r"} ${offer(value.candidates)}` : "";
  return `-l ${long}${letter}${argument} -d ${quoted(help)}`;
}

function toolLines({ name, summary, standsAlone, options, operands }: Grammar): string[] {
  const rules = [offer(operands), ...options.map(optionWords)];
  const starts = [`complete -c pcapdeck -n '__pcapdeck_runs ${name}'`, ...(standsAlone ? [`complete -c ${name}`] : [])];
  return [
    `complete -c pcapdeck -n __pcapdeck_wants_tool -f -a ${name} -d ${quoted(summary)}`,
    ...starts.flatMap((start) => rules.map((rule) => `${start} ${rule}`)),
  ];
}

export function fishScript(tools: readonly Grammar[]): string {
  return `# Completions for fish, written by: pcapdeck completions fish

function __pcapdeck_runs
    set -l words (commandline -opc)
    test "$words[2]" = $argv[1]
end

function __pcapdeck_wants_tool
    set -l words (commandline -opc)
    contains -- "$words[2..-1]" '' help
end

complete -c pcapdeck -n __pcapdeck_wants_tool -l help -d 'List the tools'
complete -c pcapdeck -n __pcapdeck_wants_tool -l version -d 'Print the version'
${tools.flatMap(toolLines).join("\n")}
`;
}
