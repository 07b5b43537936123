import type { Reporter } from "../../../common/reporter.ts";
import type { Arguments } from "../arguments.ts";

/** The store's flags that say how to upload. */
const UPLOAD_ONLY = ["threshold", "ttl", "one-shot"];

/** For a command that only reads. */
export function noteUnusedUploadFlags(args: Arguments, reporter: Reporter): void {
  for (const name of UPLOAD_ONLY.filter((flag) => args.has(flag))) {
    reporter.notice(`--${name} has no effect: this command uploads nothing`);
  }
}
