import { shellWord } from "../../base/words.js";
import { type Candidates, commandsOf, type Grammar, spellings } from "./grammar.js";

const OFFERS = {
  // Readline quotes file names and expands ~ better than a list from compgen would.
  file: "compopt -o default",
  folder: "compopt -o dirnames",
  interface: '_pcapdeck_offer "$(command ls /sys/class/net 2>/dev/null || ifconfig -l 2>/dev/null)"',
};

function offer(candidates: Candidates): string {
  if (typeof candidates === "string") return OFFERS[candidates];
  return candidates.length > 0 ? `_pcapdeck_offer ${shellWord(candidates.join(" "))}` : ":";
}

function toolCase({ name, options, operands }: Grammar): string {
  const flags = options.map(({ short = "", value }) => (value ? "" : short)).join("");
  const values = options.flatMap((option) => {
    if (!option.value) return [];
    const pattern = spellings(option).map(shellWord).join("|");
    // After an option whose value may be left out, a dash starts the next option.
    const guard = option.value.optional ? "[[ $cur == -* ]] || " : "";
    return [`        ${pattern}) ${guard}{ ${offer(option.value.candidates)}; return; } ;;`];
  });
  return `    ${name})
      _pcapdeck_uncluster ${shellWord(flags)}
      case $prev in
${values.join("\n")}
      esac
      if [[ $cur == -* ]]; then _pcapdeck_offer ${shellWord(options.flatMap(spellings).join(" "))}
      else ${offer(operands)}; fi ;;`;
}

/** It needs bash 4, but not the bash-completion package. */
export function bashScript(tools: readonly Grammar[]): string {
  const names = tools.map(({ name }) => name);
  return `# Completions for bash, written by: pcapdeck completions bash

# Not compgen -W, which would expand what an interface's name holds.
_pcapdeck_offer() {
  local word words
  read -rd '' -a words <<< "$1"
  for word in "\${words[@]}"; do [[ $word == "$cur"* ]] && COMPREPLY+=("$word"); done
}

# In -ti, the value belongs to -i.
_pcapdeck_uncluster() {
  local cluster="^-[$1]+(.)$"
  [[ $prev =~ $cluster ]] && prev=-\${BASH_REMATCH[1]}
}

_pcapdeck() {
  local tool=\${1##*/} cur=\${COMP_WORDS[COMP_CWORD]} prev=\${COMP_WORDS[COMP_CWORD-1]}
  COMPREPLY=()
  # Bash splits --name=value into three words.
  if [[ $cur == = ]]; then cur=
  elif [[ $prev == = ]]; then prev=\${COMP_WORDS[COMP_CWORD-2]}; fi
  if [[ $tool == pcapdeck ]]; then
    if ((COMP_CWORD == 1)); then _pcapdeck_offer ${shellWord([...names, "help", "--help", "--version"].join(" "))}; return; fi
    tool=\${COMP_WORDS[1]}
  fi
  case $tool in
    help) _pcapdeck_offer ${shellWord(names.join(" "))} ;;
${tools.map(toolCase).join("\n")}
  esac
}

complete -F _pcapdeck ${commandsOf(tools).join(" ")}
`;
}
