import { EXIT_CODES } from "../process/program.ts";
import { type Catalog, type Command, flagsOf, GENERAL } from "./command.ts";
import type { Flag } from "./arguments.ts";

const WIDTH = 80;

/** Fills lines up to the width. The first starts with `lead`, and the others are indented as far. */
function wrap(text: string, lead = ""): string {
  const lines = [lead];
  for (const word of text.split(/\s+/).filter(Boolean)) {
    const line = lines.at(-1)!;
    if (line.length === lead.length) lines[lines.length - 1] += word;
    else if (line.length + 1 + word.length <= WIDTH) lines[lines.length - 1] += ` ${word}`;
    else lines.push(" ".repeat(lead.length) + word);
  }
  return lines.join("\n");
}

function columns(rows: readonly (readonly [string, string])[], indent: number): string {
  return rows.map(([left, right]) =>
    left.length + 4 <= indent
      ? wrap(right, `  ${left}`.padEnd(indent))
      : `  ${left}\n${wrap(right, " ".repeat(indent))}`
  ).join("\n");
}

/** How a flag is typed: `-f, --file PATH`. */
export function flagSyntax({ name, short, value }: Flag): string {
  return `${short ? `-${short}, ` : ""}--${name}${value ? ` ${value}` : ""}`;
}

/** What a flag does, with its choices, default and environment variable. */
export function flagMeaning({ help, choices, default: fallback, env }: Flag): string {
  const notes = [fallback && `default ${fallback}`, env && `$${env}`].filter(Boolean).join("; ");
  return `${help}${choices ? `: ${choices.join(", ")}` : ""}${notes ? ` (${notes})` : ""}`;
}

/** The line that shows how a command is called. */
export function usageLine(name: string, command: Command): string {
  return ["natsbridge", name, "[flags]", command.operands].filter(Boolean).join(" ");
}

function flagList(title: string, flags: readonly Flag[]): string {
  return `${title}:\n${columns(flags.map((flag) => [flagSyntax(flag), flagMeaning(flag)]), 28)}`;
}

function helpPage(name: string, command: Command, rest: string[]): string {
  const examples = command.examples.map(([purpose, line]) =>
    `  # ${purpose}\n  ${line.replaceAll("\n", "\n  ")}`
  );
  const start = [
    `Usage: ${usageLine(name, command)}`,
    wrap(command.about),
    `Examples:\n${examples.join("\n\n")}`,
  ];
  return `${[...start, ...rest].join("\n\n")}\n`;
}

/** All the help of one command. */
export function commandHelp(name: string, command: Command): string {
  return helpPage(
    name,
    command,
    [...command.groups, GENERAL].map(({ title, flags }) => flagList(title, flags)),
  );
}

/** Its examples, with the flags that they use and the common ones. */
export function shortHelp(name: string, command: Command): string {
  const words = command.examples.flatMap(([, line]) => line.split(/\s+/));
  const all = flagsOf(command);
  const common = all.filter((flag) => flag.common || words.includes(`--${flag.name}`));
  const more = `\`natsbridge ${name} --help\` shows all ${all.length} flags.`;
  return helpPage(name, command, common.length > 0 ? [flagList("Common flags", common), more] : [more]);
}

/** The list of commands. */
export function mainHelp(catalog: Catalog): string {
  const groups = [...Map.groupBy(catalog, ([, { group }]) => group)].map(([group, commands]) =>
    `${group}:\n${columns(commands.map(([name, { summary }]) => [name, summary]), 18)}`
  );
  return `Usage: natsbridge COMMAND [flags]

Sends text, JSON, tables, media and files of any size over NATS.

${groups.join("\n\n")}

Examples:
  natsbridge serve &
  natsbridge sub 'chat.>' --out inbox/ &
  natsbridge pub chat.room1 'Results' --file plot.png --table run.csv

Exit codes:
${columns(EXIT_CODES.map(({ code, meaning }) => [code, meaning]), 14)}

\`natsbridge COMMAND -h\` shows examples and common flags, and \`--help\` all flags.
\`natsbridge --version\` shows the release.
`;
}
