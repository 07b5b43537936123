import { childrenOf, type Entry, parentsOf, takesPath } from "./entries.ts";

function quoted(text: string): string {
  return `'${text.replace(/['\\]/g, "\\$&")}'`;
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
    return flags.map((flag) => {
      const value = takesPath(flag)
        ? " -r"
        : flag.choices
        ? ` -x -a ${quoted(flag.choices.join(" "))}`
        : flag.value
        ? " -x"
        : "";
      return `${when} -l ${flag.name}${flag.short ? ` -s ${flag.short}` : ""}${value} -d ${
        quoted(flag.help)
      }`;
    }).concat(words.length > 0 ? `${when} -f -a ${quoted(words.join(" "))}` : []);
  });
  return `function __natsbridge_typed
    set -l words (commandline -opc)
    string match -qr -- "^\\S+ $argv[1]" "$words "
end
${[...menus, ...options].map((line) => `complete -c natsbridge ${line}`).join("\n")}
`;
}
