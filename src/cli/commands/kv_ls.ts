import { formatSize } from "../../common/units.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { Bucket, type ListedKey } from "../../jetstream/kv/bucket.ts";
import { checkBucket, STREAM_PREFIX } from "../../jetstream/kv/names.ts";
import { type ListedStream, listStreams } from "../../jetstream/manage/list_streams.ts";
import { NANOS } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { LISTING } from "../flags/groups/listing.ts";
import type { Program } from "../process/program.ts";
import { type Listing, printList } from "../output/listing.ts";
import { maxAgeCell } from "./shared/streams.ts";

/** `natsbridge kv ls`. */
export const command: Command = {
  operands: "[BUCKET]",
  about:
    `Lists the buckets, or the keys of BUCKET that have a value: as a table, or as one line of JSON each, in
    which max_age is seconds and null is no limit.`,
  groups: [LISTING, CONNECTION],
  examples: [["A bucket's keys", "natsbridge kv ls config | jq -r .key"]],
  run,
};

function bucketName({ name }: ListedStream): string {
  return name.slice(STREAM_PREFIX.length);
}

/** How many revisions of a key a bucket keeps, if that is known. */
function historyOf({ config }: ListedStream): number | undefined {
  return config && (config.max_msgs_per_subject > 0 ? config.max_msgs_per_subject : Infinity);
}

const BUCKETS: Listing<ListedStream> = {
  record(stream: ListedStream): Record<string, unknown> {
    const { config, state } = stream;
    return {
      name: bucketName(stream),
      revisions: state?.messages ?? null,
      bytes: state?.bytes ?? null,
      history: historyOf(stream) ?? null,
      max_age: config?.max_age ? config.max_age / NANOS / 1000 : null,
      replicas: config?.num_replicas ?? null,
      ...!state && { offline: true },
    };
  },
  columns: [
    ["NAME", bucketName],
    ["REVISIONS", ({ state }) => state?.messages ?? "offline", "right"],
    ["SIZE", ({ state }) => state ? formatSize(state.bytes) : "?", "right"],
    ["HISTORY", (stream) => historyOf(stream) ?? "?", "right"],
    ["MAX AGE", maxAgeCell, "right"],
    ["REPLICAS", ({ config }) => config?.num_replicas ?? "?", "right"],
  ],
  none: "there are no buckets; `natsbridge kv put` makes one",
};

const KEYS: Listing<ListedKey> = {
  record: ({ key, revision, time }) => ({ key, revision, stored_at: new Date(time).toISOString() }),
  columns: [
    ["KEY", ({ key }) => key],
    ["REVISION", ({ revision }) => revision, "right"],
    ["STORED", ({ time }) => new Date(time).toLocaleString("sv")],
  ],
  none: "the bucket has no keys",
};

async function run(args: Arguments, program: Program): Promise<void> {
  const [name] = args.operands;
  const format = args.text("format");
  if (name !== undefined) checkBucket(name);
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  if (name === undefined) return await printList(listStreams(js, STREAM_PREFIX), BUCKETS, format, program);
  const bucket = await Bucket.open(js, name);
  await printList(await bucket.keys(), KEYS, format, program);
}
