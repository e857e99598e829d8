import { shellWord } from "../../base/words.js";
import { type Candidates, commandsOf, type Grammar, type OptionGrammar, spellings } from "./grammar.js";

const ACTIONS = { file: "_files", folder: "_files -/", interface: "_net_interfaces" };

/** `_arguments` reads its specifications after the shell has, and gives these characters a meaning of its own. */
const escaped = (text: string): string => text.replace(/[\\[\]:]/g, "\\$&");

function action(candidates: Candidates): string {
  if (typeof candidates === "string") return ACTIONS[candidates];
  return candidates.length > 0 ? `(${candidates.join(" ")})` : " ";
}

function specifications(option: OptionGrammar): string[] {
  const { help, value, repeats } = option;
  const names = spellings(option);
  const times = repeats ? "*" : `(${names.join(" ")})`;
  const argument = value ? `${value.optional ? "::" : ":"}${escaped(value.name)}:${action(value.candidates)}` : "";
  return names.map((name) => {
    // An optional value is completed only when attached: else _arguments would take the next option for it.
    const [long, short] = value?.optional ? ["=-", "-"] : ["=", "+"];
    const joint = name.startsWith("--") ? long : short;
    return `${times}${name}${value ? joint : ""}[${escaped(help)}]${argument}`;
  });
}

function toolCase({ name, options, operands }: Grammar): string {
  // The usual empty action shows a message, and that keeps zsh from inserting an option's name.
  const rest = `*:operand:${operands.length > 0 ? action(operands) : "{false}"}`;
  const words = [...options.flatMap(specifications), rest].map(shellWord);
  return `    ${name}) _arguments -s -S \\\n      ${words.join(" \\\n      ")} ;;`;
}

/** It works both when sourced and as a file `_pcapdeck` in `fpath`. */
export function zshScript(tools: readonly Grammar[]): string {
  const commands = commandsOf(tools).join(" ");
  const described = tools.map(({ name, summary }) => shellWord(`${name}:${summary.replaceAll("\\", "\\\\")}`));
  return `#compdef ${commands}
# Completions for zsh, written by: pcapdeck completions zsh

_pcapdeck() {
  local tool=$service
  local -a tools=(
    ${described.join("\n    ")}
  )
  if [[ $tool == pcapdeck ]]; then
    if ((CURRENT == 2)); then
      _arguments '--help[List the tools]' '--version[Print the version]' '1:tool:{_describe tool tools}'
      return
    fi
    shift words
    ((CURRENT--))
    tool=$words[1]
  fi
  case $tool in
    help) _describe tool tools ;;
${tools.map(toolCase).join("\n")}
  esac
}

if [[ $funcstack[1] == _pcapdeck ]]; then _pcapdeck "$@"; else compdef _pcapdeck ${commands}; fi
`;
}
