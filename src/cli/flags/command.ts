// What a command is made of. Parsing, help, completions and the manual are all derived from these.
import type { Program } from "../process/program.ts";
import type { Arguments } from "./arguments.ts";
import type { Flag, FlagGroup } from "./flag.ts";

/** One command. */
export interface Command {
  /** Its arguments: `SUBJECT [TEXT]`, or `PATH...` for one or more. The parser counts them from this. */
  operands: string;
  /** A paragraph of help. */
  about: string;
  /** Its flags. The general ones are added to every command. */
  groups: readonly FlagGroup[];
  /** Command lines, each after what it shows. */
  examples: readonly (readonly [purpose: string, line: string])[];
  /** Does the work. Failure is a thrown error, or a call of `program.fail`. */
  run(args: Arguments, program: Program): Promise<void>;
}

/** A command's place in the list of commands, and the way to its code. */
export interface CatalogEntry {
  group: string;
  summary: string;
  load(): Promise<{ command: Command }>;
}

/** Every command by name. A name of two words is a subcommand. */
export type Catalog = ReadonlyMap<string, CatalogEntry>;

/** The flags that every command takes. */
export const GENERAL: FlagGroup = {
  title: "General",
  flags: [
    { name: "quiet", short: "q", help: "Say nothing but errors" },
    { name: "verbose", short: "v", help: "Trace each step, with its correlation id" },
    { name: "help", short: "h", help: "Show every flag; -h shows the common ones" },
  ],
};

/** Every flag of a command. */
export function flagsOf(command: Command): Flag[] {
  return [...command.groups, GENERAL].flatMap((group) => group.flags);
}
