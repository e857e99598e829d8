# press-tab.zsh SHELL SETUP LINE...: starts bash or zsh on a terminal, runs SETUP, and types each LINE with its tabs.
# For each it prints what the screen showed, the line as completed between <<< and >>>, and a NUL.
zmodload zsh/zpty
shell=$1 setup=$2
shift 2
if [[ $shell == bash ]]; then
  zpty terminal 'INPUTRC=/dev/null bash --norc -i'
  prepare='show() { printf "<<<%s>>>\n" "$READLINE_LINE"; READLINE_LINE=; }; bind -x "\"\C-t\": show"
    bind "set completion-query-items 0"; bind "set page-completions off"'
else
  zpty terminal 'zsh -f -i'
  prepare='autoload compinit; bindkey -e; LISTMAX=1000; unsetopt auto_menu always_last_prompt
    show() { print -r -- "<<<$BUFFER>>>"; BUFFER=; }; zle -N show; bindkey "^T" show'
fi
print -rl -- 'stty rows 500 cols 250' $prepare $setup 'PS1=REA; PS1+="DY "' > setup.sh
zpty -w terminal 'source ./setup.sh'
zpty -r terminal screen '*READY *'
for line; do
  zpty -wn terminal $line$'\C-t'
  # Line by line: with a pattern, zpty takes quadratic time over a long list.
  screen=
  while zpty -r terminal row && screen+=$row && [[ $row != *'>>>'* ]]; do :; done
  print -rN -- $screen
done
zpty -d terminal
