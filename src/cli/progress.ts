import { loadPackage } from "../base/load.js";
import type { Terminal } from "./terminal.js";

const INTERVAL_MS = 200;
const BAR_WIDTH = 24;

export interface Progress {
  /** From 0 to 1; NaN if the end is not known. */
  fraction: number;
  packets: number;
  /** Without it, no bit rate is shown. */
  bytes?: number;
}

/** Shows a bar with the rate and the time left on stderr, if that is a terminal. Returns the function that ends it. */
export function showProgress(terminal: Terminal, read: () => Progress): () => void {
  if (!terminal.isTerminal(2) || process.env.TERM === "dumb") return () => {};
  const { SingleBar } = loadPackage<typeof import("cli-progress")>("cli-progress");
  const bar = new SingleBar({
    format: "{line}",
    clearOnComplete: true,
    fps: 20,
    forceRedraw: true,
    linewrap: false,
    gracefulExit: false,
  });
  const started = performance.now();
  let last = { at: started, packets: 0, bytes: 0 };
  let rate = { pps: 0, bits: 0 };
  let shown = false;
  const hide = (): void => {
    if (shown) bar.stop();
    shown = false;
  };
  const timer = setInterval(() => {
    const now = performance.now();
    const { fraction, packets, bytes = 0 } = read();
    if (now - last.at >= 1000 || last.at === started) {
      const seconds = (now - last.at) / 1000;
      rate = { pps: (packets - last.packets) / seconds, bits: ((bytes - last.bytes) * 8) / seconds };
      last = { at: now, packets, bytes };
    }
    const figures = `${packets.toLocaleString("en")} sent  ${scaled(rate.pps)}pps${bytes > 0 ? `  ${scaled(rate.bits)}bit/s` : ""}`;
    const line = Number.isNaN(fraction) ? figures : withBar(terminal, fraction, figures, (now - started) / 1000);
    if (shown) bar.update(0, { line });
    else bar.start(1, 0, { line });
    shown = true;
  }, INTERVAL_MS);
  terminal.beforeWrite = hide;
  return () => {
    clearInterval(timer);
    hide();
    terminal.beforeWrite = undefined;
  };
}

function withBar(terminal: Terminal, fraction: number, figures: string, elapsed: number): string {
  const left = fraction > 0 ? `  ${clockTime((elapsed * (1 - fraction)) / fraction)} left` : "";
  const text = `${String(Math.floor(fraction * 100)).padStart(3)}%  ${figures}${left}`;
  const width = Math.max(0, Math.min(BAR_WIDTH, (process.stderr.columns || 80) - text.length - 2));
  const done = Math.round(fraction * width);
  return `${terminal.paint("green", "█".repeat(done), 2)}${terminal.paint("dim", "░".repeat(width - done), 2)} ${text}`;
}

function scaled(value: number): string {
  const step = Math.min(3, Math.floor(Math.log10(Math.max(1, value)) / 3));
  return `${step === 0 ? Math.round(value) : (value / 1000 ** step).toFixed(1)} ${["", "k", "M", "G"][step]}`;
}

function clockTime(seconds: number): string {
  const whole = Math.round(seconds);
  const pad = (part: number): string => String(part).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  return `${minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${pad(minutes % 60)}`}:${pad(whole % 60)}`;
}
