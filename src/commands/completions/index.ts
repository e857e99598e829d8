// `pcapdeck completions`. grammar.ts reduces a tool's option table to what a shell needs, and a file for each shell
// writes that as a script. The scripts hold everything, so pressing Tab never starts Node.
import { PcapdeckError } from "../../base/errors.js";
import { parseChoice } from "../../base/numbers.js";
import { listWords } from "../../base/words.js";
import { catalogued } from "../../cli/catalogue.js";
import { defineTool, type Tool } from "../../cli/tool.js";
import { bashScript } from "./bash.js";
import { fishScript } from "./fish.js";
import { grammarOf } from "./grammar.js";
import { OTHER_TOOLS } from "./tools.js";
import { zshScript } from "./zsh.js";

const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };
const SHELLS = Object.keys(SCRIPTS) as (keyof typeof SCRIPTS)[];

const completions: Tool = defineTool({
  ...catalogued("completions"),
  usage: [SHELLS.join("|")],
  description: [
    "Prints a script that makes the shell complete tools, options, the values that an option lists, interface names and files. " +
      "It covers pcapdeck and the commands replay, replay-edit, prep and merge.",
    "If you save the script to a file, write it again after an upgrade. The script for bash needs bash 4 or later.",
  ],
  options: {},
  takesOperands: true,
  examples: [
    ["source <(pcapdeck completions bash)", "Put this in ~/.bashrc."],
    ["source <(pcapdeck completions zsh)", "Put this in ~/.zshrc, after compinit."],
    ["pcapdeck completions fish > ~/.config/fish/conf.d/pcapdeck.fish", "Install the completions for fish."],
  ],
  async run({ operands, terminal }) {
    if (operands.length !== 1) throw new PcapdeckError(`name one shell: ${listWords(SHELLS)}`);
    const script = SCRIPTS[parseChoice(operands[0], SHELLS)];
    terminal.write(1, script([...Object.values(OTHER_TOOLS), completions].map(grammarOf)));
    return 0;
  },
});

export default completions;
