import { PcapdeckError } from "../base/errors.js";
import { quote } from "../base/words.js";

export const PRESET_FORMAT = 1;
const FORMAT_LINE = /^#\s*pcapdeck preset, format (\d+)/i;
const CLOSING_QUOTES: Record<string, string> = {
  '"': '"',
  "'": "'",
  "\u201c": "\u201d",
  "\u201e": "\u201c",
  "\u2018": "\u2019",
};
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t", '"': '"', "\\": "\\" };

export interface PresetEntry {
  /** Undefined before the first section, where lines apply to every tool. */
  section: string | undefined;
  line: number;
  name: string;
  value: string | undefined;
}

export function formatLine(): string {
  return `# pcapdeck preset, format ${PRESET_FORMAT}`;
}

/** The tool that a `[TCPREPLAY_EDIT]` or `<?program tcpreplay-edit>` line names, in lower case with dashes. */
export function sectionOf(line: string): string | undefined {
  const match = /^\s*(?:\[\s*([^\]\s]+)\s*\]|<\?program\s+([\w-]+)\s*>)\s*(?:[#;].*)?$/i.exec(line);
  return (match?.[1] ?? match?.[2])?.toLowerCase().replaceAll("_", "-");
}

/** Lines of sections that are not `wanted` are passed over unread, as they are another tool's business. */
export function parsePreset(
  lines: readonly string[],
  path: string,
  wanted: (section: string, line: number) => boolean,
): PresetEntry[] {
  const entries: PresetEntry[] = [];
  let section: string | undefined;
  let applies = true;
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    const refuse = (why: string): PcapdeckError => new PcapdeckError(`${path}: line ${line}: ${why}`);
    const parts = [lines[index].trim()];
    if (Number(FORMAT_LINE.exec(parts[0])?.[1]) > PRESET_FORMAT)
      throw refuse("this preset was written by a newer pcapdeck. Upgrade to read it");
    if (/^([#;]|$)/.test(parts[0])) continue;
    while (parts[parts.length - 1].endsWith("\\") && index + 1 < lines.length) {
      parts.push((parts.pop() as string).slice(0, -1), lines[++index].trim());
    }
    const text = parts.join("");
    const named = sectionOf(text);
    if (named !== undefined) [section, applies] = [named, wanted(named, line)];
    else if (applies) {
      const match = /^(?:--)?([\w-]+)(?:\s*[=:]\s*|\s+|$)(.*)$/s.exec(text);
      if (!match) throw refuse(`${quote(text)} is not an option. Example: loop = 5`);
      entries.push({ section, line, name: match[1], value: parseValue(match[2], refuse) });
    }
  }
  return entries;
}

function parseValue(text: string, refuse: (why: string) => PcapdeckError): string | undefined {
  const closing = CLOSING_QUOTES[text[0]];
  if (!closing) {
    const comment = text.search(/(^|\s)#/);
    return (comment < 0 ? text : text.slice(0, comment)).trim() || undefined;
  }
  let value = "";
  for (let at = 1; at < text.length; at++) {
    if (text[at] === closing) {
      if (/^\s*([#;]|$)/.test(text.slice(at + 1))) return value;
      throw refuse(
        `${quote(text.slice(at + 1).trim())} follows the closing quote. Put all of the value inside the quotes`,
      );
    }
    const escaped = closing === '"' && text[at] === "\\" ? ESCAPES[text[at + 1]] : undefined;
    value += escaped ?? text[at];
    if (escaped) at++;
  }
  throw refuse(`the quote in ${quote(text)} is not closed`);
}

export function formatEntry(name: string, value: string | undefined): string {
  if (value === undefined) return name;
  if (/^[\w./:,+@[\]-]+$/.test(value)) return `${name} = ${value}`;
  const escaped = value.replace(
    /[\n\r\t"\\]/g,
    (character) => `\\${Object.keys(ESCAPES).find((key) => ESCAPES[key] === character)}`,
  );
  return `${name} = "${escaped}"`;
}
