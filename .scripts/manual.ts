// `deno task manual`: writes docs/commands.md from the commands' own definitions.
import { join } from "node:path";
import { ALIASES, CATALOG } from "../src/cli/catalog.ts";
import { type FlagGroup, GENERAL } from "../src/cli/flags/command.ts";
import { EXIT_CODES } from "../src/cli/process/program.ts";
import { flagMeaning, flagSyntax, usageLine } from "../src/cli/flags/help.ts";

/** Where the page is. */
export const MANUAL_PATH: string = join(import.meta.dirname!, "..", "docs", "commands.md");

function table(head: string, rows: string[][]): string {
  const cell = (text: string): string => text.startsWith("`") ? text : text.replace(/[*<$_]/g, "\\$&");
  return [head, "| --- | --- |", ...rows.map((row) => `| ${row.map(cell).join(" | ")} |`)].join("\n");
}

function flagTable({ flags }: FlagGroup): string {
  return table("| Flag | Meaning |", flags.map((flag) => [`\`${flagSyntax(flag)}\``, flagMeaning(flag)]));
}

function link(title: string): string {
  return `[${title}](#${title.toLowerCase().replaceAll(" ", "-")})`;
}

/** The text of the page. */
export async function manual(): Promise<string> {
  const commands = await Promise.all(
    [...CATALOG].map(async ([name, entry]) => ({ name, ...entry, command: await entry.load() })),
  );
  const used = commands.flatMap(({ command }) => command.groups);
  const shared = [...new Set(used.filter((group, index) => used.indexOf(group) !== index))];
  const sections = commands.map(({ name, command }) => {
    const links = command.groups.filter((group) => shared.includes(group)).map(({ title }) => link(title));
    return [
      `## ${name}`,
      `\`${usageLine(name, command)}\``,
      command.about.replace(/\s+/g, " ").replace(/[$_]/g, "\\$&"),
      `\`\`\`sh\n${command.examples.map(([purpose, line]) => `# ${purpose}\n${line}`).join("\n\n")}\n\`\`\``,
      ...command.groups.filter((group) => !shared.includes(group)).map(flagTable),
      ...links.length > 0 ? [`Also: ${links.join(", ")}.`] : [],
    ];
  });
  return [
    "<!-- deno-fmt-ignore-file -->\n<!-- Written by `deno task manual` from src/cli. Do not edit it. -->",
    "# Commands",
    table("| Command | What it does |", commands.map(({ name, summary }) => [link(name), summary])),
    "Data goes to stdout; notices, progress and errors go to stderr. `NO_COLOR` is honoured. A flag wins over its " +
    "environment variable, and that over a `nats` context. Empty means unset.",
    `As in other tools, ${[...ALIASES].map(([alias, name]) => `\`${alias}\` is \`${name}\``).join(", ")}.`,
    "Durations are `300ms`, `10m`, `1d3h` or bare seconds. Sizes are `1000000`, `1MB` or `64MiB`. Times are RFC 3339, " +
    "a date, or a duration ago; without a zone they are local. [Output](output.md) describes the formats.",
    ...sections.flat(),
    "## Shared flags",
    ...[...shared, GENERAL].flatMap((group) => [`### ${group.title}`, flagTable(group)]),
    "## Exit codes",
    table("| Code | Meaning |", EXIT_CODES.map(({ code, meaning }) => [code, meaning])),
  ].join("\n\n") + "\n";
}

if (import.meta.main) await Deno.writeTextFile(MANUAL_PATH, await manual());
