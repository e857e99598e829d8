import { fstatSync, writeSync } from "node:fs";
import { causeOf, errorCode, OutputClosed, PcapdeckError } from "../base/errors.js";
import { sleep } from "../base/sleep.js";
import { printable } from "../base/words.js";

export type Stream = 1 | 2;
export type Style = "red" | "yellow" | "green" | "cyan" | "blue" | "bold" | "dim";

/** A tool's way to the user. Writes are synchronous, so lines keep their order and none is lost at exit. */
export class Terminal {
  /** Where results go. It is stderr when stdout carries a capture or JSON. */
  results: Stream = 1;
  showWarnings = true;
  showNotes = true;
  /** Set while a progress bar is up, to take it off the line before other text. */
  beforeWrite: (() => void) | undefined;
  private readonly terminals = new Set<Stream>();
  private paints: Record<Style, (text: string) => string> | undefined;

  private constructor(private readonly program: string) {}

  static async open(program: string): Promise<Terminal> {
    const terminal = new Terminal(program);
    for (const stream of [1, 2] as const) {
      if (fstatSync(stream).isCharacterDevice() && (await import("node:tty")).isatty(stream))
        terminal.terminals.add(stream);
    }
    if (terminal.terminals.size > 0 && !process.env.NO_COLOR && process.env.TERM !== "dumb") {
      terminal.paints = new (await import("chalk")).Chalk({ level: 1 });
    }
    return terminal;
  }

  isTerminal(stream: Stream): boolean {
    return this.terminals.has(stream);
  }

  noColour(): void {
    this.paints = undefined;
  }

  paint(style: Style, text: string, stream: Stream = this.results): string {
    return this.paints && this.terminals.has(stream) ? this.paints[style](text) : text;
  }

  print(...lines: string[]): void {
    this.write(this.results, `${lines.join("\n")}\n`);
  }

  readonly note = (message: string): void => {
    if (this.showNotes && this.showWarnings) this.write(2, `${this.program}: ${printable(message)}\n`);
  };

  readonly warn = (message: string): void => {
    if (this.showWarnings)
      this.write(2, `${this.program}: ${this.paint("yellow", "warning:", 2)} ${printable(message)}\n`);
  };

  error(message: string): void {
    this.write(2, `${this.paint("red", `${this.program}:`, 2)} ${printable(message)}\n`);
  }

  write(stream: Stream, content: string | Uint8Array): void {
    if (this.terminals.has(stream)) this.beforeWrite?.();
    const bytes = typeof content === "string" ? Buffer.from(content) : content;
    for (let done = 0; done < bytes.length; ) {
      try {
        done += writeSync(stream, bytes, done);
      } catch (error) {
        const code = errorCode(error);
        if (code === "EAGAIN") sleep(1e6);
        else if (stream === 2) return;
        else if (code === "EPIPE" || code === "ECONNRESET") throw new OutputClosed();
        else throw new PcapdeckError(`cannot write standard output: ${causeOf(error)}`);
      }
    }
  }
}
