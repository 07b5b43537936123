import type { Flag } from "../flag.ts";
import { childrenOf, type Entry, parentsOf, spellings, takesPath } from "./entries.ts";

/** What is offered as the value of a flag. */
function valueCase(flag: Flag): string {
  const action = takesPath(flag) ? "return" : `words="${flag.choices?.join(" ") ?? ""}"`;
  return `      ${spellings(flag).join("|")}) ${action} ;;\n`;
}

function branch({ name, flags, words }: Entry): string {
  const values = flags.filter(({ value }) => value).map(valueCase).join("");
  const names = flags.map((flag) => `--${flag.name}`).join(" ");
  const operands = words.length > 0 ? `words="${words.join(" ")}"` : "return";
  return `  "${name} "*)
    case $previous in
${values}      *) if [[ $current == -* ]]; then words="${names}"; else ${operands}; fi ;;
    esac ;;`;
}

/** The completion script for bash. Where it offers nothing of its own, bash offers file names. */
export function bashScript(entries: Entry[]): string {
  const menus = ["", ...parentsOf(entries)].map((parent) => {
    const typed = parent ? `${parent} ` : "";
    const words = childrenOf(entries, parent).map(({ word }) => word);
    return `  "${typed}") words="${words.join(" ")}" ;;`;
  });
  const flags = entries.flatMap((entry) => entry.flags).filter(({ value }) => value).flatMap(spellings);
  return `_natsbridge() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} typed= words= i
  # Bash splits --format=json at the sign.
  [[ $current == = ]] && current=
  [[ $previous == = ]] && previous=\${COMP_WORDS[COMP_CWORD-2]}
  for ((i = 1; i < COMP_CWORD; i++)); do
    case \${COMP_WORDS[i]} in
    ${[...new Set(flags)].join("|")}|=|:) ((i++)) ;;
    -*) ;;
    *) typed+="\${COMP_WORDS[i]} " ;;
    esac
  done
  case $typed in
${entries.map(branch).join("\n")}
${menus.join("\n")}
  esac
  compopt +o default 2>/dev/null
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _natsbridge natsbridge
`;
}
