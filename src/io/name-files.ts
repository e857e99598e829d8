// Files in the format of /etc/services and /etc/protocols.
import { PcapdeckError } from "../base/errors.js";
import { readLines } from "./text.js";

const MAX_FILE = 16 << 20;

export interface NameEntry {
  /** The name and its aliases. A user's list of ports may have none. */
  names: string[];
  /** A range of ports has two numbers; else they are equal. */
  first: number;
  last: number;
  /** What follows a port's slash, in lower case. */
  protocol: string | undefined;
}

export interface NameLine {
  number: number;
  text: string;
  /** Undefined if the line cannot be read. */
  entry: NameEntry | undefined;
}

/** The lines that hold more than a comment. */
export function readNameFile(path: string, what: string): NameLine[] {
  return readLines(path, MAX_FILE, what).flatMap((line, index) => {
    const text = line.replace(/#.*/s, "").trim();
    return text === "" ? [] : [{ number: index + 1, text, entry: parseEntry(text.replace(/\s+/g, " ")) }];
  });
}

/** The entries of one of the system's own files, which a container may lack. */
export function systemNames(path: "/etc/services" | "/etc/protocols"): NameEntry[] {
  try {
    return readNameFile(path, "list of names").flatMap(({ entry }) => entry ?? []);
  } catch (error) {
    if (error instanceof PcapdeckError) return [];
    throw error;
  }
}

function parseEntry(text: string): NameEntry | undefined {
  const match =
    /^(?:(\S+) )?(\d+)(?:-(\d+))? ?\/ ?([a-z]+)(?: (.*))?$/i.exec(text) ?? /^(\S+) (\d+)()()(?: (.*))?$/.exec(text);
  if (!match) return undefined;
  const [, name, first, last, protocol, aliases] = match;
  return {
    names: name ? [name, ...(aliases?.split(" ") ?? [])] : [],
    first: Number(first),
    last: Number(last || first),
    protocol: protocol.toLowerCase() || undefined,
  };
}
