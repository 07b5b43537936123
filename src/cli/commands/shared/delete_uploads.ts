import type { StreamInfo } from "@nats-io/jetstream";
import type { Reporter } from "../../../common/reporter.ts";
import { formatSize, plural } from "../../../common/units.ts";
import { type Freed, freeUploadsOf, type Plan } from "../../../core/uploads/prune.ts";
import type { JetStream } from "../../../jetstream/jetstream.ts";
import type { Stretch } from "../../../jetstream/reading/stream_reader.ts";
import type { Stores } from "../../../store/stores.ts";
import type { Arguments } from "../../flags/arguments.ts";
import type { FlagGroup } from "../../flags/command.ts";
import { refuseEmpty } from "../../flags/groups/force.ts";
import { STORE_ACCESS } from "../../flags/groups/store.ts";

/** For the commands that remove messages. */
export const DELETE_UPLOADS: FlagGroup = {
  title: "Uploads",
  flags: [
    {
      name: "delete-uploads",
      common: true,
      help: "First delete the messages' uploads in --store, unless another message names them",
    },
    ...STORE_ACCESS.flags,
  ],
  unused: STORE_ACCESS.unused,
};

export function readDeleteUploads(args: Arguments): boolean {
  args.require("delete-uploads", ...STORE_ACCESS.flags.map(({ name }) => name));
  refuseEmpty(args, "store");
  return args.has("delete-uploads");
}

/** What a person should know before agreeing to a deletion. */
export const OTHER_BROKERS =
  "Copies of the messages on other brokers cannot be seen, and would lose their payloads.";

/** A plan's count and bytes: "3 uploads (4.5 MB)". */
export function amountOf({ uploads, bytes, unmeasured }: Plan): string {
  return `${plural(uploads, "upload")} (${unmeasured > 0 ? "at least " : ""}${formatSize(bytes)})`;
}

export function reportFreed({ deleted, gone }: Freed, reporter: Reporter): void {
  reporter.notice(`${plural(deleted, "upload")} deleted${gone > 0 ? `, and ${gone} had gone already` : ""}`);
}

/** Deletes the uploads of the messages in `removed`, once `confirm` has had a yes to `question` and to that. */
export async function deleteUploads(
  js: JetStream,
  stores: Stores,
  info: StreamInfo,
  removed: Stretch,
  question: string,
  confirm: (question: string) => Promise<void>,
): Promise<void> {
  const freed = await freeUploadsOf(js, stores, info, removed, async (plan, elsewhere) => {
    js.reporter.notice(`${plural(plan.uploads, "upload")} will be deleted from ${await stores.homeName()}`);
    if (plan.named > 0) {
      js.reporter.notice(`${plural(plan.named, "upload")} will stay, for the messages that stay`);
    }
    if (elsewhere > 0) js.reporter.warn(`${plural(elsewhere, "link")} to other stores will be left alone`);
    await confirm(`${OTHER_BROKERS} ${question}, and delete ${amountOf(plan)}?`);
    return true;
  });
  reportFreed(freed!, js.reporter);
}
