// `deno task manual`: writes docs/commands.md from the commands' own definitions.
import { join } from "node:path";
import { ALIASES, CATALOG } from "../src/cli/catalog.ts";
import type { Flag } from "../src/cli/flags/arguments.ts";
import { type FlagGroup, GENERAL } from "../src/cli/flags/command.ts";
import { EXIT_CODES } from "../src/cli/process/program.ts";
import { flagMeaning, flagSyntax, usageLine } from "../src/cli/flags/help.ts";

/** Where the page is. */
export const MANUAL_PATH: string = join(import.meta.dirname!, "..", "docs", "commands.md");

function escaped(text: string): string {
  return text.replace(/[*<$_]/g, "\\$&");
}

/** A flag's line. Flags that have the same line are the same to a reader. */
function flagLine(flag: Flag): string {
  return `- \`${flagSyntax(flag)}\`: ${escaped(flagMeaning(flag))}`;
}

/** A group's flags. Those that one of the `earlier` groups explains are only named. */
function flagList(group: FlagGroup, earlier: readonly FlagGroup[]): string {
  const homeOf = (flag: Flag): FlagGroup | undefined =>
    earlier.find(({ flags }) => flags.some((other) => flagLine(other) === flagLine(flag)));
  const lines = [];
  for (const [home, flags] of Map.groupBy(group.flags, homeOf)) {
    const names = flags.map(({ name }) => `\`--${name}\``).join(", ");
    if (home) lines.push(`- From ${link(home.title)}: ${names}`);
    else lines.push(...flags.map(flagLine));
  }
  return lines.join("\n");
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
  const repeated = [...new Set(used.filter((group, index) => used.indexOf(group) !== index))];
  // A part of a group has that group's title. Only the whole gets a section, so that each link has one target.
  const shared = repeated.filter((group) =>
    !repeated.some(({ title, flags }) => title === group.title && flags.length > group.flags.length)
  );
  const sections = commands.map(({ name, command }) => {
    const own = command.groups.filter((group) => !shared.includes(group));
    const links = command.groups.filter((group) => shared.includes(group)).map(({ title }) => link(title));
    const [[purpose, example]] = command.examples;
    return [
      `## ${name}`,
      `\`${usageLine(name, command).replace(" [flags]", "")}\``,
      `\`\`\`sh\n# ${purpose}\n${example}\n\`\`\``,
      escaped(command.about.replace(/\s+/g, " ")),
      ...own.length > 0 ? [own.map((group) => flagList(group, shared)).join("\n")] : [],
      ...links.length > 0 ? [`Also: ${links.join(", ")}.`] : [],
    ];
  });
  const contents = [...Map.groupBy(commands, ({ group }) => group)].map(([group, members]) =>
    `- ${group}: ${members.map(({ name }) => link(name)).join(", ")}`
  );
  return [
    "<!-- deno-fmt-ignore-file -->\n<!-- Written by `deno task manual` from src/cli. Do not edit it. -->",
    "# Commands",
    contents.join("\n"),
    "`natsbridge COMMAND -h` shows more examples.",
    "Data goes to stdout; notices, progress and errors go to stderr. `NO_COLOR` is honoured. A flag wins over its " +
    "environment variable, and that over a `nats` context. Empty means unset.",
    `As in other tools, ${[...ALIASES].map(([alias, name]) => `\`${alias}\` is \`${name}\``).join(", ")}.`,
    "Durations are `300ms`, `10m`, `1d3h` or bare seconds. Sizes are `1000000`, `1MB` or `64MiB`. Times are RFC 3339, " +
    "a date, or a duration ago; without a zone they are local. [Output](output.md) describes the formats.",
    ...sections.flat(),
    "## Shared flags",
    ...[...shared, GENERAL].flatMap((
      group,
      index,
    ) => [`### ${group.title}`, flagList(group, shared.slice(0, index))]),
    "## Exit codes",
    EXIT_CODES.map(({ code, meaning }) => `- **${code}**: ${escaped(meaning)}`).join("\n"),
  ].join("\n\n") + "\n";
}

if (import.meta.main) await Deno.writeTextFile(MANUAL_PATH, await manual());
