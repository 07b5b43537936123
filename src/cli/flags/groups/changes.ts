import { usage } from "../../../common/errors.ts";
import type { ChangesOptions } from "../../../core/changes/sender.ts";
import { userStateFolder } from "../../../os/platform.ts";
import type { Program } from "../../process/program.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../command.ts";

/** Sending what has changed in a folder. */
export const CHANGES: FlagGroup = {
  title: "A folder's changes",
  flags: [
    {
      name: "changes",
      value: "DIR",
      refusesEmpty: true,
      common: true,
      help:
        "Send each file under DIR that is new or changed since the last run, one message each; implies -J",
    },
    { name: "follow", help: "Go on watching DIR" },
    {
      name: "settle",
      value: "DURATION",
      default: "5s",
      help: "Send a file only once it has been unchanged this long",
    },
    { name: "delete", help: "Also send removals, unless DIR is missing or has become empty" },
    {
      name: "state",
      value: "FILE",
      refusesEmpty: true,
      help: "What has been sent; by default a file in the user's state folder",
    },
    { name: "dry-run", help: "List what would be sent" },
  ],
};

/** Throws if the flags of this group are used without `--changes`, or with flags that ask for other messages. */
export function checkChanges(args: Arguments): void {
  args.require("changes", "follow", "settle", "delete", "state", "dry-run");
  args.exclude("changes", "lines", "envelopes", "batch", "batch-wait", "no-publish", "plain");
  args.exclude("changes", "text", "dict", "file", "files", "table", "name", "type", "payload-meta");
  args.exclude("dry-run", "follow");
  if (args.has("changes") && args.operands.length > 1) throw usage("--changes takes no TEXT");
}

function defaultStates({ env }: Program): string {
  const folder = userStateFolder(env);
  if (!folder) throw usage("this user has no home to keep the state in", "Name a file with --state.");
  return `${folder}/natsbridge/changes`;
}

export function readChanges(
  args: Arguments,
  program: Program,
): Pick<ChangesOptions, "folder" | "exclude" | "settle" | "removals" | "state"> {
  const file = args.text("state");
  return {
    folder: args.text("changes")!,
    exclude: args.all("exclude"),
    settle: args.duration("settle", true)!,
    removals: args.has("delete"),
    state: file ? { file } : { folder: defaultStates(program) },
  };
}
