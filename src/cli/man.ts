import { CATALOGUE } from "./catalogue.js";
import { describeFully } from "./help.js";
import { longName } from "./options.js";
import { commandName } from "./package.js";
import { allOptions, presetName, type Tool } from "./tool.js";

function roff(text: string): string {
  return text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replaceAll("'", "\\(aq").replace(/^\./, "\\&.");
}

function paragraphs(texts: readonly string[]): string[] {
  return texts.flatMap((text, index) => (index === 0 ? [roff(text)] : [".PP", roff(text)]));
}

export function manPageName(tool: string): string {
  return commandName(tool).replace(" ", "-");
}

function heading(name: string, summary: string): string[] {
  return [
    `.TH ${roff(name.toUpperCase())} 1 "" pcapdeck "pcapdeck manual"`,
    ".nh",
    ".ad l",
    ".SH NAME",
    `${roff(name)} \\- ${roff(summary)}`,
  ];
}

export function manPage(tool: Tool): string {
  const table = allOptions(tool);
  const lines = heading(manPageName(tool.name), tool.summary);
  lines.push(
    ".SH SYNOPSIS",
    tool.usage.map((form) => `\\fB${roff(commandName(tool.name))}\\fR ${roff(form)}`).join("\n.br\n"),
  );
  lines.push(".SH DESCRIPTION", ...paragraphs(tool.description), ".SH OPTIONS");
  for (const title of new Set(Object.values(table).map(({ group }) => group))) {
    if (title) lines.push(`.SS ${roff(title)}`);
    for (const [key, { short, argument, optional, group }] of Object.entries(table)) {
      if (group !== title) continue;
      const value =
        argument === undefined ? "" : optional ? `[=\\fI${roff(argument)}\\fR]` : `=\\fI${roff(argument)}\\fR`;
      lines.push(
        ".TP",
        `${short ? `\\fB\\-${short}\\fR, ` : ""}\\fB\\-\\-${roff(longName(key))}\\fR${value}`,
        roff(describeFully(key, table)),
      );
    }
  }
  const section = presetName(tool).toUpperCase().replaceAll("-", "_");
  const sections = {
    "EXIT STATUS": [
      "0 on success; 1 on failure or bad usage; 66 if a named preset file cannot be read; 70 on an internal error.",
    ],
    ...tool.sections,
    PRESETS: [
      `Options are also read from .${presetName(tool)}rc, beside the program and then in the home folder, never in the current folder. ` +
        `A line is "name" or "name = value". Lines under [${section}] apply to this tool alone.`,
    ],
  };
  for (const [title, texts] of Object.entries(sections)) lines.push(`.SH ${title}`, ...paragraphs(texts));
  lines.push(
    ".SH EXAMPLES",
    ...tool.examples.flatMap(([command, meaning]) => [".TP", `\\fB${roff(command)}\\fR`, roff(meaning)]),
  );
  return `${[...lines, ".SH SEE ALSO", "\\fBpcapdeck\\fR(1)"].join("\n")}\n`;
}

export function suiteManPage(): string {
  const lines = heading("pcapdeck", "replay, edit, split and merge packet captures");
  lines.push(".SH SYNOPSIS", "\\fBpcapdeck\\fR \\fITOOL\\fR [\\fIOPTION\\fR...]", ".SH TOOLS");
  for (const { name, summary, replaces } of CATALOGUE) {
    lines.push(
      ".TP",
      `\\fB${roff(name)}\\fR`,
      roff(`${summary}${replaces ? `, as ${replaces} does` : ""}. See ${manPageName(name)}(1).`),
    );
  }
  return `${lines.join("\n")}\n`;
}
