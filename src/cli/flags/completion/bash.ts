import { childrenOf, type Entry, parentsOf, spellings, takesPath } from "./entries.ts";

function branch({ name, flags, words }: Entry): string {
  const values = flags.filter(({ value }) => value).map((flag) =>
    `      ${spellings(flag).join("|")}) ${
      takesPath(flag) ? "return" : `words="${flag.choices?.join(" ") ?? ""}"`
    } ;;`
  );
  const operands = words.length > 0 ? `words="${words.join(" ")}"` : "return";
  return `  "${name} "*)
    case $previous in
${values.map((line) => `${line}\n`).join("")}      *) if [[ $current == -* ]]; then words="${
    flags.map(({ name }) => `--${name}`).join(" ")
  }"; else ${operands}; fi ;;
    esac ;;`;
}

/** The completion script for bash. Where it offers nothing of its own, bash offers file names. */
export function bashScript(entries: Entry[]): string {
  const list = (parent: string): string => childrenOf(entries, parent).map(({ word }) => word).join(" ");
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
${
    ["", ...parentsOf(entries)].map((parent) => `  "${parent && `${parent} `}") words="${list(parent)}" ;;`)
      .join("\n")
  }
  esac
  compopt +o default 2>/dev/null
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _natsbridge natsbridge
`;
}
