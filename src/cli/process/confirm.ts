// Asking a person before something that cannot be undone.
import { toBytes, toText } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { readChunks, writeAllSync } from "../../os/file_io.ts";
import type { Program } from "./program.ts";
import { escapeLine } from "./terminal.ts";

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
