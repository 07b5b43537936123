// `pub --changes`: the sender of a folder's changes, joined to the terminal, the signals and the exit code.
import { usage } from "../../common/errors.ts";
import { formatSize } from "../../common/units.ts";
import { REMOVED } from "../../envelope/types.ts";
import { type Change, ChangeSender, type ChangesOptions } from "../../core/changes/sender.ts";
import type { Endpoints } from "../../core/endpoints.ts";
import { type Listing, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";
import { statOf } from "./input_file.ts";

const PREVIEW: Listing<Change> = {
  record: (change) => ({ ...change }),
  columns: [
    ["ACTION", ({ action }) => action],
    ["SIZE", ({ size }) => size === null ? "-" : formatSize(size), "right"],
    ["PATH", ({ path }) => path],
  ],
  none: "nothing has changed",
};

export async function publishChanges(
  how: "once" | "follow" | "preview",
  options: Omit<ChangesOptions, "stop" | "signal" | "fail" | "stored">,
  endpoints: Endpoints,
  program: Program,
): Promise<void> {
  if (options.template.fields.msg_purpose === REMOVED) {
    throw usage(`with --changes, the purpose ${REMOVED} is only for removals`);
  }
  const { folder } = options;
  if (!statOf(folder).isDirectory) throw usage(`--changes takes a folder, and ${folder} is not one`);
  await endpoints.checkKeys();
  program.stopGently();
  using sender = new ChangeSender(endpoints, {
    ...options,
    folder: Deno.realPathSync(folder),
    stop: program.stop,
    signal: program.abort,
    fail: (error) => program.fail(error),
    stored: (receipt) => program.aside(receipt),
  });
  if (how === "preview") await printList(sender.preview(), PREVIEW, undefined, program);
  else if (how === "follow") await sender.follow();
  else await sender.once();
}
