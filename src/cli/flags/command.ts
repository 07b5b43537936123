// What a command is made of. Parsing, help, completions and the manual are all derived from these.
import type { Program } from "../process/program.ts";
import type { Arguments, Flag } from "./arguments.ts";

/** A command line, as a rule about its flags sees it. */
export interface Invocation {
  args: Arguments;
  /** True if the last operand of the command's usage, such as TEXT, was typed. */
  hasLastOperand: boolean;
  /** True if stdout is a terminal. */
  terminal: boolean;
}

/** Says when some flags make no difference. */
export interface UnusedRule {
  flags: readonly string[];
  /** The end of the sentence "--FLAG has no effect …". A function gives it only where that is so. */
  why: string | ((invocation: Invocation) => string | false | undefined);
}

/** Flags that belong together. Several commands may share one group. */
export interface FlagGroup {
  /** Its heading in help. */
  title: string;
  /** Its flags. */
  flags: readonly Flag[];
  /** When some of them make no difference, in any command. */
  unused?: readonly UnusedRule[];
}

/** One command. */
export interface Command {
  /** Its arguments: `SUBJECT [TEXT]`, or `PATH...` for one or more. The parser counts them from this. */
  operands: string;
  /** A paragraph of help. */
  about: string;
  /** Its flags. The general ones are added to every command. */
  groups: readonly FlagGroup[];
  /** When some flags of its groups make no difference to this command. */
  unused?: readonly UnusedRule[];
  /** Command lines, each after what it shows. */
  examples: readonly (readonly [purpose: string, line: string])[];
  /** Does the work. Failure is a thrown error, or a call of `program.fail`. */
  run(args: Arguments, program: Program): Promise<void>;
}

/** A command's place in the list of commands, and the way to its code. */
export interface CatalogEntry {
  group: string;
  summary: string;
  load(): Promise<Command>;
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

/**
 * Warns once of each flag that was typed and makes no difference, by the first rule that says so. A value from the
 * environment gets no warning, since it is meant for other commands too.
 */
export function warnOfUnused(command: Command, args: Arguments, { stdout, stderr }: Program): void {
  const rules = [command, ...command.groups].flatMap(({ unused = [] }) => unused);
  const hasLastOperand = args.operands.length >= command.operands.split(" ").length;
  const invocation = { args, hasLastOperand, terminal: stdout.terminal };
  for (const flag of new Set(args.given.map(({ name }) => name))) {
    const reason = rules
      .filter(({ flags }) => flags.includes(flag))
      .map(({ why }) => typeof why === "string" ? why : why(invocation))
      .find(Boolean);
    if (reason) stderr.warn(`--${flag} has no effect ${reason}`);
  }
}
