// Flags that a command takes with their group, and that make no difference to it.
import type { Reporter } from "../../common/reporter.ts";
import { traitsOf } from "../../store/stores.ts";
import type { Arguments } from "./arguments.ts";

/** The store flags that only a transfer over HTTP heeds. */
const HTTP_FLAGS = ["store-ca", "max-retries", "base-delay", "max-delay", "stall-timeout"];

/** Why a token is of no use to another store. */
export const PLIK_ONLY = "only Plik and serve take it";

/** Warns of each of these flags that was typed. One that the environment sets is meant for other commands too. */
export function warnOfUnused(
  args: Arguments,
  reporter: Reporter,
  flags: readonly string[],
  why: string,
): void {
  for (const flag of flags) {
    if (args.has(flag)) reporter.warn(`--${flag} has no effect: ${why}`);
  }
}

/** Warns of the flags that the kind of store behind `url`, a store's or a link's, has no use for. */
export function warnOfUnusedByStore(args: Arguments, reporter: Reporter, url = ""): void {
  const traits = traitsOf(url);
  if (traits?.takesTokens === false) {
    warnOfUnused(args, reporter, ["store-token", "delete-token"], PLIK_ONLY);
  }
  if (traits?.inBroker) {
    warnOfUnused(
      args,
      reporter,
      HTTP_FLAGS,
      "the Object Store goes by the broker's flags, such as --timeout",
    );
  }
}

/** Warns of the flags that say how to upload, for a command that only reads. */
export function warnOfUploadFlags(args: Arguments, reporter: Reporter): void {
  warnOfUnused(args, reporter, ["threshold", "ttl", "one-shot", "part-size"], "this command uploads nothing");
}
