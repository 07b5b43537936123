import { shellWord } from "../../../common/shell_word.ts";
import type { Flag } from "../flag.ts";
import { childrenOf, type Entry, parentsOf, spellings, takesPath } from "./entries.ts";

function actionOf(flag: Flag): string {
  if (flag.choices) return `(${flag.choices.join(" ")})`;
  return takesPath(flag) ? "_files" : " ";
}

function specs(flag: Flag): string[] {
  const help = flag.help.replace(/[[\]:\\$]/g, "\\$&");
  const description = flag.value ? `=[${help}]:value:${actionOf(flag)}` : `[${help}]`;
  return spellings(flag).map((typed) => shellWord(`*${typed}${description}`));
}

function branch({ name, flags, words }: Entry): string {
  const operands = words.length > 0 ? `(${words.join(" ")})` : "_files";
  return `  "${name} "*)
    shift ${name.split(" ").length} words && ((CURRENT -= ${name.split(" ").length}))
    _arguments ${[...flags.flatMap(specs), `'*:argument:${operands}'`].join(" \\\n      ")} ;;`;
}

/** The completion script for zsh. It can be sourced, or saved as `_natsbridge` in `$fpath`. */
export function zshScript(entries: Entry[]): string {
  const menus = ["", ...parentsOf(entries)].map((parent) => {
    const commands = childrenOf(entries, parent).map(({ word, summary }) => shellWord(`${word}:${summary}`));
    return `  "${parent} ") commands=(${commands.join(" ")}); _describe command commands ;;`;
  });
  return `#compdef natsbridge
_natsbridge() {
  local -a commands
  case "\${words[2,CURRENT-1]} " in
${[...entries.map(branch), ...menus].join("\n")}
  esac
}
if [[ $funcstack[1] == _natsbridge ]]; then _natsbridge "$@"; else compdef _natsbridge natsbridge; fi
`;
}
