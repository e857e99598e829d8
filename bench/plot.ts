import { quantile } from "./measure.js";

const [WIDTH, HEIGHT, LEFT, TOP, PLOT_WIDTH, PLOT_HEIGHT] = [900, 330, 80, 50, 340, 220];
const COLOURS = ["#0969da", "#bc4c00"];
/** The vertical axis runs over these powers of ten, in microseconds. */
const [LOWEST, HIGHEST] = [-2, 6];
const POINTS = 170;

const y = (micros: number) => {
  const power = Math.min(HIGHEST, Math.max(LOWEST, Math.log10(micros)));
  return (TOP + (PLOT_HEIGHT * (HIGHEST - power)) / (HIGHEST - LOWEST)).toFixed(1);
};
const text = (x: number, at: number | string, words: string, extra = "") =>
  `<text x="${x}" y="${at}" ${extra}>${words}</text>`;

function panel(
  left: number,
  title: string,
  axis: string,
  ticks: [share: number, label: string][],
  curves: number[][],
): string[] {
  const parts = [
    text(left, TOP - 14, title, 'font-weight="bold"'),
    text(left + PLOT_WIDTH / 2, TOP + PLOT_HEIGHT + 38, axis, 'text-anchor="middle"'),
  ];
  for (const [step, label] of ["10 ns", "1 µs", "100 µs", "10 ms", "1 s"].entries()) {
    const at = y(10 ** (LOWEST + step * 2));
    parts.push(
      `<path d="M${left} ${at}h${PLOT_WIDTH}" stroke="#d0d7de"/>`,
      text(left - 8, at, label, 'text-anchor="end" dy="4"'),
    );
  }
  for (const [share, label] of ticks)
    parts.push(text(left + share * PLOT_WIDTH, TOP + PLOT_HEIGHT + 18, label, 'text-anchor="middle"'));
  for (const [index, curve] of curves.entries()) {
    const points = curve.map(
      (value, step) => `${(left + (step * PLOT_WIDTH) / (curve.length - 1)).toFixed(1)},${y(value)}`,
    );
    parts.push(`<polyline points="${points.join(" ")}" fill="none" stroke="${COLOURS[index]}" stroke-width="2"/>`);
  }
  return parts;
}

/** An SVG of each tool's error over the run, and of the spread of its gap errors. */
export function drawTimingErrors(runs: Record<string, number[]>, gapMicros: number): string {
  const series = Object.values(runs);
  const steps = Array.from({ length: POINTS }, (_, step) => step);
  const overTime = series.map((errors) => {
    const size = Math.floor(errors.length / POINTS);
    return steps.map((step) => quantile(errors.slice(step * size, (step + 1) * size).map(Math.abs), 0.5));
  });
  const gapSpread = series.map((errors) => {
    const gaps = errors.slice(1).map((error, index) => Math.abs(error - errors[index]));
    return steps.map((step) => quantile(gaps, 1 - 10 ** ((-4 * step) / (POINTS - 1))));
  });
  const seconds = (series[0].length * gapMicros) / 1e6;
  const right = LEFT + PLOT_WIDTH + 100;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    "<title>Timing error at the receiving end</title>",
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    ...panel(
      LEFT,
      "Error against the schedule",
      "seconds into the run",
      [0, 0.5, 1].map((share) => [share, String(share * seconds)]),
      overTime,
    ),
    ...panel(
      right,
      "Error of the gap between packets",
      "percentile",
      ["0", "90", "99", "99.9", "99.99"].map((label, step) => [step / 4, label]),
      gapSpread,
    ),
    ...Object.keys(runs).map((name, index) =>
      text(right + 10, TOP + 18 + index * 18, name, `fill="${COLOURS[index]}" font-weight="bold"`),
    ),
    "</svg>\n",
  ].join("\n");
}
