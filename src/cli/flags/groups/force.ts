// Asking a person before something that cannot be undone, unless `--force` is given.
import { toBytes, toText } from "../../../common/bytes.ts";
import { BridgeError, usage } from "../../../common/errors.ts";
import { readChunks, writeAllSync } from "../../../os/file_io.ts";
import type { Program } from "../../process/program.ts";
import { escapeLine } from "../../process/terminal.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../command.ts";

/** True if a question would be seen, and the answer typed. */
export function canAsk(): boolean {
  return Deno.stdin.isTerminal() && Deno.stderr.isTerminal();
}

/** Asks on the terminal, and throws unless the answer is yes. */
export async function confirm(question: string, program: Program): Promise<void> {
  writeAllSync(Deno.stderr, toBytes(`${escapeLine(question)} [y/N] `));
  const { value } = await readChunks(Deno.stdin, { signal: program.stop }).next();
  const answer = value ? toText(value) : "";
  if (!answer.endsWith("\n")) writeAllSync(Deno.stderr, toBytes("\n"));
  if (!/^y(?:es)?$/i.test(answer.trim())) {
    throw new BridgeError("other", "not confirmed; nothing was changed");
  }
}

/** For the commands that cannot be undone. */
export const FORCE: FlagGroup = {
  title: "Confirmation",
  flags: [{ name: "force", short: "f", common: true, help: "Do not ask. Needed where there is no terminal" }],
};

/** Gives the function that asks for confirmation. Throws at once if there is neither `--force` nor anybody to ask. */
export function readForce(args: Arguments, program: Program): (question: string) => Promise<void> {
  if (args.has("force")) return () => Promise.resolve();
  if (!canAsk()) throw usage("this cannot be undone, and there is no terminal to ask on", "Add --force.");
  return (question) => confirm(question, program);
}

/** Throws for an empty value, which elsewhere counts as unset: here an unset variable would do harm. */
export function refuseEmpty(args: Arguments, ...names: string[]): void {
  const empty = names.find((name) => args.all(name).includes(""));
  if (empty) throw usage(`--${empty} is empty`, "Give it a value, or leave it out.");
}
