import { BridgeError, quote, reason } from "../../common/errors.ts";
import { POSIX_SHELL } from "../../os/processes.ts";

/** A program and its arguments, with nothing after them that could make up for its absence. */
const SIMPLE = /^\s*([\w./+-]+)(?: [^;&|\n(]*)?$/;
/** Exits as the shell would if it could not run `$1`. */
const PROBE = `case $1 in
  */*) [ -e "$1" ] || exit 127; [ -f "$1" ] && [ -x "$1" ] || exit 126 ;;
  *) command -v -- "$1" || exit 127 ;;
esac`;

/** What to do about a command that the shell cannot run. */
export function cannotRunHint(flag: string): string {
  return `Check that ${flag} names a command that exists and may be run.`;
}

/**
 * Throws if a simple command's program is missing or not executable. A worker asks this before it takes a
 * message, since every delivery counts as a try, even one that is handed back.
 */
export async function checkRunnable(command: string, flag: string): Promise<void> {
  const program = SIMPLE.exec(command)?.[1];
  if (!program || !POSIX_SHELL) return;
  const probe = new Deno.Command(POSIX_SHELL, { args: ["-c", PROBE, "sh", program] });
  const { code } = await Promise.try(() => probe.output()).catch((cause) => {
    throw new BridgeError("other", `cannot start ${POSIX_SHELL} for ${flag}: ${reason(cause)}`, { cause });
  });
  if (code !== 126 && code !== 127) return;
  const problem = code === 127 ? "was not found" : "is not executable";
  throw new BridgeError("handler", `${quote(program)} ${problem} (status ${code}), so no message was taken`, {
    hint: cannotRunHint(flag),
  });
}
