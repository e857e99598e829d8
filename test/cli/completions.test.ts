// The scripts are judged by the shells themselves: bash and zsh on a terminal, and fish through `complete -C`.
import { existsSync, mkdirSync } from "node:fs";
import { stripVTControlCharacters } from "node:util";
import { describe, expect, test } from "vitest";
import { CATALOGUE } from "../../src/cli/catalogue.js";
import { flag, longName } from "../../src/cli/options.js";
import { allOptions } from "../../src/cli/tool.js";
import { fishScript } from "../../src/commands/completions/fish.js";
import { grammarOf } from "../../src/commands/completions/grammar.js";
import { OTHER_TOOLS } from "../../src/commands/completions/tools.js";
import { zshScript } from "../../src/commands/completions/zsh.js";
import { expectRefusal, needing, scratch } from "../support/harness.js";
import { ROOT } from "../support/processes.js";

/** What is typed, and what its last word becomes. */
const CASES = [
  ["pcapdeck rew", "rewrite"],
  ["pcapdeck help rew", "rewrite"],
  ["pcapdeck --vers", "--version"],
  ["pcapdeck replay --tops", "--topspeed"],
  ["replay --tops", "--topspeed"],
  ["replay-edit --fixcs", "--fixcsum"],
  ["replay --fixcs", "--fixcs"],
  ["prep -a ro", "router"],
  ["merge --format ns", "nsecpcap"],
  ["merge --format=ns", "--format=nsecpcap"],
  ["pcapdeck rewrite --enet-vlan-proto 802.1a", "802.1ad"],
  ["replay -i l", "lo"],
  ["replay -ti l", "lo"],
  ["pcapdeck flows --interface l", "lo"],
  ["pcapdeck rewrite -i tra", "traffic.pcap"],
  ["merge --write=tra", "--write=traffic.pcap"],
  ["pcapdeck info tra", "traffic.pcap"],
  ["replay -t two", "two\\ words.pcap"],
  ["replay --pps tra", "tra"],
  ["pcapdeck rewrite tra", "tra"],
  ["pcapdeck shims ou", "out/"],
  ["pcapdeck flows --outdir=ou", "--outdir=out/"],
  ["pcapdeck play --server --smpr", "--smprint"],
  ["pcapdeck flows port 80 --outd", "--outdir"],
  ["pcapdeck completions z", "zsh"],
];

async function stage(shell: string, script?: string) {
  const place = scratch({ "traffic.pcap": "", "two words.pcap": "", "ours.txt": "" });
  mkdirSync(place.path("out"));
  place.write("_pcapdeck", script ?? (await place.tool(["completions", shell])).stdout);
  /** What the shell shows for each line. */
  const show = async (lines: string[], tabs: string, load = "source ./_pcapdeck") => {
    const setup = shell === "zsh" && !load.includes("compinit") ? `compinit -u -D; ${load}` : load;
    const command =
      shell === "fish"
        ? ["fish", "-c", `${load}; for line in $argv; complete -C $line; printf '\\0'; end`, ...lines]
        : ["zsh", "-f", `${ROOT}test/support/press-tab.zsh`, shell, setup, ...lines.map((line) => line + tabs)];
    const { stdout, stderr } = await place.program(command, { env: { ...place.options.env, TERM: "xterm" } });
    expect(stderr).toBe("");
    return stdout.split("\0").slice(0, -1).map(stripVTControlCharacters);
  };
  /** The last word of each line, once completed. */
  const complete = async (lines: string[], load?: string) =>
    (await show(lines, "\t", load)).map((screen, index) => {
      const start = lines[index].lastIndexOf(" ") + 1;
      // zsh ends an option that takes a value with "=".
      if (shell !== "fish") return /<<<(.*?)[ =]?>>>/.exec(screen)?.[1].slice(start);
      // fish lists loose matches too, which Tab does not take while there is an exact one.
      const typed = lines[index].slice(start);
      const offers = screen.split("\n").map((row) => row.split("\t")[0].replaceAll(" ", "\\ "));
      return offers.filter((offer) => offer.startsWith(typed)).join(" ") || typed;
    });
  return { show, complete, path: place.path };
}

describe.each(["bash", "zsh", "fish"])("%s", (shell) => {
  const inShell = needing(shell, ...(shell === "bash" ? ["zsh"] : []));

  inShell("completes tools, options, listed values, interfaces and files", async () => {
    const words = await (await stage(shell)).complete(CASES.map(([typed]) => typed));
    expect(CASES.map(([typed], index) => [typed, words[index]])).toEqual(CASES);
  });

  inShell("lists every tool, and every option of each", async () => {
    const tools = Object.values(OTHER_TOOLS);
    const lines = ["pcapdeck ", ...tools.map(({ name }) => `pcapdeck ${name} -`)];
    const [suite, ...screens] = (await (await stage(shell)).show(lines, "\t\t")).map((text) => text.split(/[\s=]+/));
    expect(CATALOGUE.filter(({ name }) => !suite.includes(name))).toEqual([]);
    for (const [index, tool] of tools.entries()) {
      const names = Object.entries(allOptions(tool)).flatMap(([key, { short }]) => [
        `--${longName(key)}`,
        ...(short ? [`-${short}`] : []),
      ]);
      expect([tool.name, names.filter((name) => !screens[index].includes(name))]).toEqual([tool.name, []]);
    }
  });
});

needing("zsh")("zsh loads the script from fpath too", async () => {
  const { complete } = await stage("zsh");
  const words = await complete(["prep -a ro", "pcapdeck rew"], "fpath+=($PWD); compinit -u -D");
  expect(words).toEqual(["router", "rewrite"]);
});

// bash shows no descriptions.
for (const [shell, script] of Object.entries({ zsh: zshScript, fish: fishScript })) {
  needing(shell)(`${shell} shows a description as it is written, and runs none of it`, async () => {
    const text = 'It\'s [a]: "b" \\ $HOME $(touch ran) `touch ran` (touch ran) 5% *';
    const tool = { ...OTHER_TOOLS.info, summary: text, options: { odd: flag(text) } };
    const { show, path } = await stage(shell, script([tool, OTHER_TOOLS.shims].map(grammarOf)));
    for (const screen of await show(["pcapdeck ", "pcapdeck info -"], "\t\t")) expect(screen).toContain(text);
    expect(existsSync(path("ran"))).toBe(false);
  });
}

test.each([
  ["completions", "name one shell: bash, zsh or fish"],
  ["completions csh", '"csh" is not one of bash, zsh or fish'],
])("%s is refused", async (command, message) => {
  expectRefusal(await scratch().tryTool(command), message);
});
