import { type Catalog, flagsOf } from "../command.ts";
import type { Flag } from "../flag.ts";

/** What a shell needs to know of one command. */
export interface Entry {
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
export function loadEntries(catalog: Catalog): Promise<Entry[]> {
  return Promise.all([...catalog].map(async ([name, { summary, load }]) => {
    const { command } = await load();
    return {
      name,
      summary,
      flags: flagsOf(command),
      words: command.operands.includes("|") ? command.operands.split("|") : [],
    };
  }));
}

/** Each way to type a flag. */
export function spellings({ name, short }: Flag): string[] {
  return short ? [`--${name}`, `-${short}`] : [`--${name}`];
}

/** True for a flag whose value is a file or a folder. */
export function takesPath({ value = "" }: Flag): boolean {
  return /PATH|FILE|DIR/.test(value);
}

/** The commands that can follow `parent`, which is empty for the first word. */
export function childrenOf(entries: Entry[], parent: string): { word: string; summary: string }[] {
  const under = parent ? entries.filter(({ name }) => name.startsWith(`${parent} `)) : entries;
  return [...Map.groupBy(under, ({ name }) => name.split(" ")[parent ? 1 : 0])].map(([word, group]) => (
    { word, summary: group.length > 1 ? group.map(({ name }) => name).join(", ") : group[0].summary }
  ));
}

/** The first words that are not whole commands, such as `stream`. */
export function parentsOf(entries: Entry[]): string[] {
  return [...new Set(entries.filter(({ name }) => name.includes(" ")).map(({ name }) => name.split(" ")[0]))];
}
