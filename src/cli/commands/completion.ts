// The completion scripts for bash, zsh and fish, made from the commands' definitions.
import { quote, usage } from "../../common/errors.ts";
import { shellWord } from "../../common/phrase.ts";
import type { Arguments, Flag } from "../flags/arguments.ts";
import { type Catalog, type Command, flagsOf } from "../flags/command.ts";
import { NAMED_FLAGS, namedOperands, printNames } from "../flags/names.ts";
import type { Program } from "../process/program.ts";

/** What a shell needs to know of one command. */
interface Completable {
  /** Its name, of one word or two. */
  name: string;
  /** Its line in the list of commands. */
  summary: string;
  /** Its flags. */
  flags: Flag[];
  /** The words that its operand can be, where they are few. */
  words: readonly string[];
}

/** Every command. */
function loadEntries(catalog: Catalog): Promise<Completable[]> {
  return Promise.all([...catalog].map(async ([name, { summary, load }]) => {
    const command = await load();
    return {
      name,
      summary,
      flags: flagsOf(command),
      words: command.operands.includes("|") ? command.operands.split("|") : [],
    };
  }));
}

/** Each way to type a flag. */
function spellings({ name, short }: Flag): string[] {
  return short ? [`--${name}`, `-${short}`] : [`--${name}`];
}

/** True for a flag whose value is a file or a folder. */
function takesPath({ value = "" }: Flag): boolean {
  return /PATH|FILE|DIR/.test(value);
}

/** True for a flag whose value is the name of a stream, a durable or a context. */
function takesName({ name, value }: Flag): boolean {
  return value !== undefined && NAMED_FLAGS.includes(name);
}

/** The commands that can follow `parent`, which is empty for the first word. */
function childrenOf(entries: Completable[], parent: string): { word: string; summary: string }[] {
  const under = parent ? entries.filter(({ name }) => name.startsWith(`${parent} `)) : entries;
  return [...Map.groupBy(under, ({ name }) => name.split(" ")[parent ? 1 : 0])].map(([word, group]) => (
    { word, summary: group.length > 1 ? group.map(({ name }) => name).join(", ") : group[0].summary }
  ));
}

/** The first words that are not whole commands, such as `stream`. */
function parentsOf(entries: Completable[]): string[] {
  return [...new Set(entries.filter(({ name }) => name.includes(" ")).map(({ name }) => name.split(" ")[0]))];
}

/** Asks for the names that fit the line. None holds a character that `compgen` would expand. */
const BASH_NAMES = 'words=$(natsbridge completion bash --names "${COMP_LINE:0:COMP_POINT}" 2>/dev/null)';

/** What is offered as the value of a flag. */
function bashValueCase(flag: Flag): string {
  const words = takesName(flag) ? BASH_NAMES : `words="${flag.choices?.join(" ") ?? ""}"`;
  const action = takesPath(flag) ? "return" : words;
  return `      ${spellings(flag).join("|")}) ${action} ;;\n`;
}

function bashBranch({ name, flags, words }: Completable): string {
  const values = flags.filter(({ value }) => value).map(bashValueCase).join("");
  const names = flags.map((flag) => `--${flag.name}`).join(" ");
  const others = namedOperands(name).length > 0 ? `${BASH_NAMES}; [[ $words ]] || return` : "return";
  const operands = words.length > 0 ? `words="${words.join(" ")}"` : others;
  return `  "${name} "*)
    case $previous in
${values}      *) if [[ $current == -* ]]; then words="${names}"; else ${operands}; fi ;;
    esac ;;`;
}

/** The completion script for bash. Where it offers nothing of its own, bash offers file names. */
function bashScript(entries: Completable[]): string {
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
${entries.map(bashBranch).join("\n")}
${menus.join("\n")}
  esac
  compopt +o default 2>/dev/null
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _natsbridge natsbridge
`;
}

function zshAction(flag: Flag): string {
  if (flag.choices) return `(${flag.choices.join(" ")})`;
  if (takesName(flag)) return "_natsbridge_names";
  return takesPath(flag) ? "_files" : " ";
}

function zshSpecs(flag: Flag): string[] {
  const help = flag.help.replace(/[[\]:\\$]/g, "\\$&");
  const description = flag.value ? `=[${help}]:value:${zshAction(flag)}` : `[${help}]`;
  return spellings(flag).map((typed) => shellWord(`*${typed}${description}`));
}

function zshBranch({ name, flags, words }: Completable): string {
  const others = namedOperands(name).length > 0 ? "{_natsbridge_names || _files}" : "_files";
  const operands = words.length > 0 ? `(${words.join(" ")})` : others;
  return `  "${name} "*)
    shift ${name.split(" ").length} words && ((CURRENT -= ${name.split(" ").length}))
    _arguments ${[...flags.flatMap(zshSpecs), `'*:argument:${operands}'`].join(" \\\n      ")} ;;`;
}

/** The completion script for zsh. It can be sourced, or saved as `_natsbridge` in `$fpath`. */
function zshScript(entries: Completable[]): string {
  const menus = ["", ...parentsOf(entries)].map((parent) => {
    const commands = childrenOf(entries, parent).map(({ word, summary }) => shellWord(`${word}:${summary}`));
    return `  "${parent} ") commands=(${commands.join(" ")}); _describe command commands ;;`;
  });
  return `#compdef natsbridge
_natsbridge_names() {
  compadd -- $(natsbridge completion zsh --names "$typed" 2>/dev/null)
}
_natsbridge() {
  local -a commands
  local typed="\${words[1,CURRENT]}"
  case "\${words[2,CURRENT-1]} " in
${[...entries.map(zshBranch), ...menus].join("\n")}
  esac
}
if [[ $funcstack[1] == _natsbridge ]]; then _natsbridge "$@"; else compdef _natsbridge natsbridge; fi
`;
}

function fishQuoted(text: string): string {
  return `'${text.replace(/['\\]/g, "\\$&")}'`;
}

function fishValueOptions(flag: Flag): string {
  if (takesPath(flag)) return " -r";
  if (takesName(flag)) return " -x -a '(__natsbridge_names)'";
  if (flag.choices) return ` -x -a ${fishQuoted(flag.choices.join(" "))}`;
  return flag.value ? " -x" : "";
}

function fishFlagOptions(flag: Flag): string {
  const short = flag.short ? ` -s ${flag.short}` : "";
  return `-l ${flag.name}${short}${fishValueOptions(flag)} -d ${fishQuoted(flag.help)}`;
}

/** The completion script for fish. */
function fishScript(entries: Completable[]): string {
  const menus = ["", ...parentsOf(entries)].flatMap((parent) =>
    childrenOf(entries, parent).map(({ word, summary }) =>
      `-f -n "__natsbridge_typed '${parent && `${parent} `}\\$'" -a ${word} -d ${fishQuoted(summary)}`
    )
  );
  const options = entries.flatMap(({ name: command, flags, words }) => {
    const when = `-n "__natsbridge_typed '${command} '"`;
    const lines = flags.map((flag) => `${when} ${fishFlagOptions(flag)}`);
    if (words.length > 0) lines.push(`${when} -f -a ${fishQuoted(words.join(" "))}`);
    if (namedOperands(command).length > 0) lines.push(`${when} -a '(__natsbridge_names)'`);
    return lines;
  });
  return `function __natsbridge_names
    natsbridge completion fish --names (commandline -cp | string collect) 2>/dev/null
end
function __natsbridge_typed
    set -l words (commandline -opc)
    string match -qr -- "^\\S+ $argv[1]" "$words "
end
${[...menus, ...options].map((line) => `complete -c natsbridge ${line}`).join("\n")}
`;
}

const SCRIPTS = new Map([["bash", bashScript], ["zsh", zshScript], ["fish", fishScript]]);

/** `natsbridge completion`, for the commands in `catalog`. */
export function completionOf(catalog: Catalog): Command {
  return {
    operands: [...SCRIPTS.keys()].join("|"),
    about: "Prints the script with which a shell completes commands, flags, values and names.",
    groups: [{
      title: "For the scripts",
      flags: [{ name: "names", value: "LINE", help: "Print the names that can end this command line" }],
    }],
    examples: [
      ["In ~/.bashrc", "source <(natsbridge completion bash)"],
      ["In ~/.zshrc, after compinit", "source <(natsbridge completion zsh)"],
      ["Once, for fish", "natsbridge completion fish > ~/.config/fish/completions/natsbridge.fish"],
    ],
    async run(args: Arguments, program: Program): Promise<void> {
      if (args.has("names")) return await printNames(args.text("names") ?? "", catalog, program);
      const [shell] = args.operands;
      const script = SCRIPTS.get(shell);
      if (!script) throw usage(`there is no completion for ${quote(shell)}`, "Choose bash, zsh or fish.");
      program.stdout.write(script(await loadEntries(catalog)));
    },
  };
}
