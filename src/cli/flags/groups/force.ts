import { usage } from "../../../common/errors.ts";
import { canAsk, confirm } from "../../process/confirm.ts";
import type { Program } from "../../process/program.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../command.ts";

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
