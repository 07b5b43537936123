import type { Flag } from "../flag.ts";
import { childrenOf, type Entry, parentsOf, takesPath } from "./entries.ts";

function quoted(text: string): string {
  return `'${text.replace(/['\\]/g, "\\$&")}'`;
}

function valueOptions(flag: Flag): string {
  if (takesPath(flag)) return " -r";
  if (flag.choices) return ` -x -a ${quoted(flag.choices.join(" "))}`;
  return flag.value ? " -x" : "";
}

function flagOptions(flag: Flag): string {
  const short = flag.short ? ` -s ${flag.short}` : "";
  return `-l ${flag.name}${short}${valueOptions(flag)} -d ${quoted(flag.help)}`;
}

/** The completion script for fish. */
export function fishScript(entries: Entry[]): string {
  const menus = ["", ...parentsOf(entries)].flatMap((parent) =>
    childrenOf(entries, parent).map(({ word, summary }) =>
      `-f -n "__natsbridge_typed '${parent && `${parent} `}\\$'" -a ${word} -d ${quoted(summary)}`
    )
  );
  const options = entries.flatMap(({ name: command, flags, words }) => {
    const when = `-n "__natsbridge_typed '${command} '"`;
    const lines = flags.map((flag) => `${when} ${flagOptions(flag)}`);
    if (words.length > 0) lines.push(`${when} -f -a ${quoted(words.join(" "))}`);
    return lines;
  });
  return `function __natsbridge_typed
    set -l words (commandline -opc)
    string match -qr -- "^\\S+ $argv[1]" "$words "
end
${[...menus, ...options].map((line) => `complete -c natsbridge ${line}`).join("\n")}
`;
}
