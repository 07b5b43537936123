import type { StreamInfo } from "@nats-io/jetstream";
import type { Reporter } from "../../../common/reporter.ts";
import { plural } from "../../../common/units.ts";
import { deleteUploads, findUploads } from "../../../core/stream_uploads.ts";
import type { JetStream } from "../../../jetstream/jetstream.ts";
import type { Stretch } from "../../../jetstream/reading/stream_reader.ts";
import type { Stores } from "../../../store/stores.ts";
import type { Arguments } from "../../flags/arguments.ts";
import type { FlagGroup } from "../../flags/flag.ts";
import { refuseEmpty } from "../../flags/groups/force.ts";
import { STORE_ACCESS } from "../../flags/groups/store.ts";

/** For the commands that remove messages. */
export const DELETE_UPLOADS: FlagGroup = {
  title: "Uploads",
  flags: [
    {
      name: "delete-uploads",
      common: true,
      help: "First delete the uploads behind the messages' links, in --store only",
    },
    ...STORE_ACCESS.flags,
  ],
};

export function readDeleteUploads(args: Arguments): boolean {
  args.require("delete-uploads", ...STORE_ACCESS.flags.map(({ name }) => name));
  refuseEmpty(args, "store");
  return args.has("delete-uploads");
}

/** The deleting that a removal is to start with. */
export interface PlannedDeletion {
  /** For the question: ", and delete 3 uploads". */
  words: string;
  run(): Promise<void>;
}

/** Finds the uploads of the messages in `removed`, and says how many will be deleted. */
export async function planDeletion(
  js: JetStream,
  info: StreamInfo,
  removed: Stretch,
  stores: Stores,
  reporter: Reporter,
): Promise<PlannedDeletion> {
  const { own, shared, elsewhere, broken } = await findUploads(js, info, removed, stores);
  const count = plural(own.size, "upload");
  reporter.notice(`${count} will be deleted from ${await stores.homeName()}`);
  if (shared > 0) reporter.notice(`${plural(shared, "upload")} will stay, for the messages that stay`);
  if (elsewhere > 0) reporter.warn(`${plural(elsewhere, "link")} to other stores will be left alone`);
  if (broken > 0) reporter.warn(`the links of ${plural(broken, "broken envelope")} cannot be read`);
  const run = async (): Promise<void> => {
    const deleted = await deleteUploads(own, stores);
    const gone = deleted < own.size ? `, and ${own.size - deleted} had gone already` : "";
    reporter.notice(`${plural(deleted, "upload")} deleted${gone}`);
  };
  return { words: `, and delete ${count}`, run };
}
