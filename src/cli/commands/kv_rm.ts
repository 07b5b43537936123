import { removeValue } from "../../core/kv/values.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { Bucket } from "../../jetstream/kv/bucket.ts";
import { checkKey } from "../../jetstream/kv/names.ts";
import type { Arguments } from "../flags/arguments.ts";
import { readBucketEndpoints } from "../flags/bucket.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { DOWNLOADS_NOTHING, STORE, UPLOADS_NOTHING } from "../flags/groups/store.ts";
import type { Program } from "../process/program.ts";

const REMOVING: FlagGroup = {
  title: "Removing",
  flags: [{ name: "purge", help: "Also remove the key's older revisions, and what they link to" }],
};

/** `natsbridge kv rm`. */
export const command: Command = {
  operands: "BUCKET KEY",
  about:
    "Removes a key, and what that displaces from the bucket's own Object Store. A missing key is exit 6.",
  groups: [REMOVING, STORE, CONNECTION],
  unused: [UPLOADS_NOTHING, DOWNLOADS_NOTHING],
  examples: [["With all its history", "natsbridge kv rm models current --purge"]],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const [name, key] = args.operands;
  const endpoints = readBucketEndpoints(args, program);
  checkKey(key);
  const bucket = await Bucket.open(new JetStream(await endpoints.broker(), program.stderr), name);
  const removed = await removeValue(bucket, key, args.has("purge"), endpoints);
  if (!removed) throw bucket.lacks(key);
}
