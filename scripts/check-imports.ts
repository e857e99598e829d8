// Checks the layering that docs/architecture.md describes.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** A folder may import from itself and from those after it. */
const LAYERS = [
  "index.ts",
  "library",
  "commands",
  "cli",
  "inspect",
  "check",
  "exchange",
  "streams",
  "replay",
  "merge",
  "survey",
  "rewrite",
  "split",
  "timing",
  "wire",
  "io",
  "packet",
  "base",
];
/** What only some folders may do. */
const PRIVILEGES: [what: string, pattern: RegExp, allowed: string[]][] = [
  ["uses koffi or cap", /["'](koffi|cap)["']/, ["wire"]],
  [
    "reads argv, prints or sets the exit code",
    /\bprocess\.(argv|stdout|stderr|exit|exitCode)\b|\bconsole\./,
    ["commands", "cli"],
  ],
];

const source = fileURLToPath(new URL("../src", import.meta.url));
const layerOf = (path: string) => path.split(sep)[0].replace(/\.js$/, ".ts");
const files = readdirSync(source, { recursive: true, encoding: "utf8" }).filter((path) => /\.tsx?$/.test(path));
const faults = files.flatMap((path) => {
  const text = readFileSync(join(source, path), "utf8");
  const rank = LAYERS.indexOf(layerOf(path));
  if (rank < 0) return [`src/${path} is in no layer`];
  const imported = [...text.matchAll(/(?:from |import ?\(?)"(\.[^"]+)"/g)].map((match) =>
    normalize(join(dirname(path), match[1])),
  );
  return [
    ...imported
      .filter((target) => LAYERS.indexOf(layerOf(target)) < rank)
      .map((target) => `src/${path} imports upwards, from ${target}`),
    ...PRIVILEGES.filter(([, pattern, allowed]) => pattern.test(text) && !allowed.includes(layerOf(path))).map(
      ([what]) => `src/${path} ${what}`,
    ),
  ];
});
console.log(faults.length > 0 ? faults.join("\n") : `imports point down in all ${files.length} files`);
process.exitCode = faults.length > 0 ? 1 : 0;
