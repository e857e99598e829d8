import { PcapdeckError } from "../../base/errors.js";
import { quote } from "../../base/words.js";
import { unescaped } from "../config.js";

export interface Argument {
  text: string;
  quoted: boolean;
}

export interface MethodCall {
  name: string;
  args: Argument[];
  /** As typed. */
  source: string;
}

const OPENING = /[\s;]*([a-z_]+)\s*\(/iy;
const QUOTED = /\s*"((?:[^"\\]|\\.)*)"\s*(?=[,)])/sy;
/** Unquoted, commas and parentheses end an argument, except inside the brackets and strings of a JSON list. */
const PLAIN = /\s*\[(?:"(?:[^"\\]|\\.)*"|[^")])*\]\s*(?=\))|[^,()"]*(?=[,)])/sy;

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** Reads `name(argument,...)`, any number of times over. */
export function parseCalls(text: string): MethodCall[] {
  const calls: MethodCall[] = [];
  const refuse = (why: string) => new PcapdeckError(`${quote(text)} ${why}. Example: set(ip[0].ttl,7)`);
  for (let at = 0; calls.length === 0 || /[^\s;]/.test(text.slice(at)); ) {
    const start = at;
    const opening = matchAt(OPENING, text, at);
    if (!opening) throw refuse("is not a method with its parentheses");
    at += opening[0].length;
    const args: Argument[] = [];
    do {
      const quoted = matchAt(QUOTED, text, at);
      const whole = (quoted ?? matchAt(PLAIN, text, at))?.[0];
      if (whole === undefined) throw refuse("has a parenthesis or a quotation that is not closed");
      const inner = quoted?.[1].replace(/\\(.)/gs, (_, character) => unescaped(character));
      args.push({ text: inner ?? whole.trim(), quoted: quoted !== null });
      at += whole.length;
    } while (text[at++] === ",");
    const none = args.length === 1 && args[0].text === "" && !args[0].quoted;
    calls.push({
      name: opening[1].toLowerCase(),
      args: none ? [] : args,
      source: text.slice(start, at).replace(/^[\s;]+/, ""),
    });
  }
  return calls;
}
