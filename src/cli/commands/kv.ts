// The `kv` commands.
import { type Chunks, chunksOf } from "../../common/bytes.ts";
import { BridgeError, usage } from "../../common/errors.ts";
import { formatSize } from "../../common/units.ts";
import { kvPut, readWhole, removeValue } from "../../core/kv/values.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { Bucket, type ListedKey } from "../../jetstream/kv/bucket.ts";
import { checkBucket, checkKey, checkPortableKey, STREAM_PREFIX } from "../../jetstream/kv/names.ts";
import { watch } from "../../jetstream/kv/watch.ts";
import { type ListedStream, listStreams } from "../../jetstream/manage/list_streams.ts";
import { NANOS } from "../../jetstream/streams.ts";
import type { Message, MessageSource } from "../../nats/message.ts";
import { bodyOf, type Payload } from "../../payload/source.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORWARDING, readForwarding } from "../flags/groups/forwarding.ts";
import { PAYLOADS, readPayloads } from "../flags/groups/payloads.ts";
import { readReceiving, RECEIVING } from "../flags/groups/receiving.ts";
import { DOWNLOADS_NOTHING, STORE, UPLOADS_NOTHING } from "../flags/groups/store.ts";
import { ONE_TABLE, TABLE_INPUT } from "../flags/groups/tables.ts";
import { WRAPPING } from "../flags/groups/wrapping.ts";
import { connectJetStream, readBucketEndpoints } from "../flags/endpoints.ts";
import { statOf } from "../input/input_file.ts";
import { convertAll, openPayloads } from "../input/payloads.ts";
import { isPretty, LISTING, type Listing, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/whole_file.ts";
import type { Output } from "../process/stdout.ts";
import { listen, relayOnCore } from "../receive/receive.ts";
import { openSink, type Sink } from "../receive/sink.ts";
import { maxAgeCell } from "./stream.ts";

/** Gives `sink` a key's value only once its links have been fetched whole. For `successor`, see {@link readWhole}. */
function wholeValues(sink: Sink, bucket: Bucket, successor?: () => Promise<Message>): Sink {
  const { open, ahead } = sink.reader;
  const write = async (first: OpenMessage, output: Output): Promise<void> => {
    let opened: OpenMessage | undefined = first;
    const fetch = async (message: Message): Promise<void> => {
      if (message !== first.received.message) {
        opened?.close();
        opened = open(message);
        if (await opened?.isWanted?.() === false) opened = undefined;
      }
      for (const payload of opened ? ahead.linksRead(opened) : []) await opened!.downloadNow(payload);
    };
    try {
      await readWhole(bucket, first.received.message, fetch, successor);
      if (!opened) throw new BridgeError("data", "the value was replaced by one that --match rules out");
      await sink.write(opened, output);
    } finally {
      if (opened !== first) opened?.close();
    }
  };
  return {
    ...sink,
    write: (opened, output) =>
      ahead.linksRead(opened).length > 0 ? write(opened, output) : sink.write(opened, output),
  };
}

const PUTTING: FlagGroup = {
  title: "Putting",
  flags: [
    {
      name: "history",
      value: "N",
      help: "Revisions to keep of each key, up to 64, if BUCKET is new; 1 if unset",
    },
    { name: "expires", value: "DURATION", common: true, help: "Remove the key after this long" },
    {
      name: "revision",
      value: "N",
      common: true,
      help: "Put only over this revision, or for 0 only if KEY is new; else exit 6",
    },
  ],
};

/** A pipe that gives nothing is nearly always a command that failed, and must not replace a good value. */
function refusingEmptyPipe(payload: Payload): Payload {
  const { source, fileName } = payload;
  if (source instanceof Uint8Array || source.repeatable) return payload;
  // An empty file is read as a pipe is, but was named on purpose.
  if (fileName !== undefined && statOf(fileName).isFile) return payload;
  async function* open(): Chunks {
    let size = 0;
    for await (const chunk of chunksOf(bodyOf(source))) {
      size += chunk.length;
      yield chunk;
    }
    if (size > 0) return;
    throw new BridgeError("data", `${fileName ?? "stdin"} is empty, so the key is left as it was`, {
      hint: "For an empty value, give '' as TEXT.",
    });
  }
  return { ...payload, source: { repeatable: false, open } };
}

/** `natsbridge kv put`. */
export const put: Command = {
  operands: "BUCKET KEY [TEXT]",
  about:
    `Sets a key, makes the bucket on first use, and prints the revision. A lone text that fits is stored as it
    is, and anything else as an envelope. Links go to the bucket's own Object Store, whatever $NATSBRIDGE_STORE
    says, unless --store is given. A put deletes what it displaces from that Object Store, and store prune the rest.`,
  groups: [PUTTING, LISTING, PAYLOADS, WRAPPING, TABLE_INPUT, STORE, CONNECTION],
  examples: [
    ["A setting that any NATS client can read", "natsbridge kv put config log.level debug"],
    ["A file of any size", "natsbridge kv put models current --file weights.bin --history 3"],
    ["Only if nobody else has", 'natsbridge kv put locks nightly "$HOSTNAME" --revision 0'],
  ],
  async run(args: Arguments, program: Program): Promise<void> {
    const [bucket, key] = args.operands;
    const endpoints = readBucketEndpoints(args, program);
    checkPortableKey(key);
    const history = args.integer("history", 1, 64);
    const expires = args.duration("expires");
    const over = args.integer("revision", 0);
    if (args.all("revision").includes("")) {
      throw usage("--revision takes a whole number, and was given nothing");
    }
    if (args.has("one-shot")) throw usage("a value can be read many times, so its link cannot be --one-shot");
    if (args.has("ttl") && !args.has("store") && endpoints.storeSettings.ttl !== Infinity) {
      throw usage(
        "--ttl needs --store",
        "It is how long a link lives. For a key that expires, use --expires, or make the bucket with `nats kv add --ttl`.",
      );
    }
    const options = readPayloads(args, program.stderr, 2);
    const payloads = await convertAll(
      openPayloads(options, program).map(refusingEmptyPipe),
      options,
      program,
    );

    const namedStore = Boolean(args.all("store").at(-1));
    const revision = await kvPut(endpoints, {
      bucket,
      key,
      payloads,
      revision: over,
      history,
      namedStore,
      expires,
    });
    const pretty = isPretty(args.text("format"), program);
    program.stdout.write(`${pretty ? `revision ${revision}` : JSON.stringify({ key, revision })}\n`);
  },
};

/** `natsbridge kv get`. */
export const get: Command = {
  operands: "BUCKET KEY",
  about:
    `Reads a key's value, whole even if it is replaced meanwhile. A missing key or bucket is exit 6, as is a
    value that --match rules out.`,
  groups: [RECEIVING, ONE_TABLE, STORE, CONNECTION],
  unused: [
    UPLOADS_NOTHING,
    { flags: ["count", "wait"], why: "here: kv get reads one value, and does not wait for it" },
  ],
  examples: [
    ["Only the value", "natsbridge kv get config log.level --format lines"],
    ["Save a file", "natsbridge kv get models current --out ."],
  ],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name, key] = args.operands;
    const endpoints = readBucketEndpoints(args, program);
    checkKey(key);
    const receiving = readReceiving(args);
    const sink = await openSink(receiving, endpoints, program, {
      origin: `${key} in the bucket ${name}`,
      finite: true,
    });
    const ready = readyFile(receiving.readyFile, program);
    const bucket = await Bucket.open(new JetStream(await endpoints.broker(), program.stderr), name);
    const value = await bucket.value(key);
    const whole = wholeValues(sink, bucket, () => bucket.value(key));
    await ready();
    const source: MessageSource = async function* () {
      yield [value];
    };
    const { taken } = await listen(source, whole, { ...receiving, count: 1, finite: true }, program);
    if (taken === 0) throw new BridgeError("data", "--match rules out the key's value");
  },
};

/** `natsbridge kv watch`. */
export const watchKeys: Command = {
  operands: "BUCKET [KEY]",
  about:
    `Reads the current values, and then every change, removals included. KEY may hold * and >. If the bucket
    drops a change before it is read, that is reported, the watch goes on, and it ends with exit 6.`,
  groups: [RECEIVING, ONE_TABLE, FORWARDING, STORE, CONNECTION],
  examples: [
    ["What changes", "natsbridge kv watch config | jq '{key, operation}'"],
    ["Act on each new value", "natsbridge kv watch config 'log.>' --exec ./reload.sh"],
  ],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name, pattern = ">"] = args.operands;
    const endpoints = readBucketEndpoints(args, program);
    checkKey(pattern, true);
    const receiving = readReceiving(args);
    const forwarding = readForwarding(args, [`$KV.${name}.${pattern}`], program.stderr);
    const sink = await openSink(receiving, endpoints, program, {
      origin: `the bucket ${name}`,
      sends: forwarding && "results",
    });
    const ready = readyFile(receiving.readyFile, program);
    const relay = await relayOnCore(forwarding, sink, endpoints);
    const bucket = await Bucket.open(new JetStream(await endpoints.broker(), program.stderr), name);
    program.stopGently();
    await ready();
    const source = watch(bucket, pattern, (error) => program.fail(error), program.stop);
    await listen(source, wholeValues(sink, bucket), { ...receiving, relay }, program);
  },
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

/** `natsbridge kv ls`. */
export const ls: Command = {
  operands: "[BUCKET]",
  about:
    `Lists the buckets, or the keys of BUCKET that have a value: as a table, or as one line of JSON each, in
    which max_age is seconds and null is no limit.`,
  groups: [LISTING, CONNECTION],
  examples: [["A bucket's keys", "natsbridge kv ls config | jq -r .key"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name] = args.operands;
    const format = args.text("format");
    if (name !== undefined) checkBucket(name);
    const js = await connectJetStream(args, program);
    if (name === undefined) return await printList(listStreams(js, STREAM_PREFIX), BUCKETS, format, program);
    const bucket = await Bucket.open(js, name);
    await printList(await bucket.keys(), KEYS, format, program);
  },
};

const REMOVING: FlagGroup = {
  title: "Removing",
  flags: [{ name: "purge", help: "Also remove the key's older revisions, and what they link to" }],
};

/** `natsbridge kv rm`. */
export const rm: Command = {
  operands: "BUCKET KEY",
  about:
    "Removes a key, and what that displaces from the bucket's own Object Store. A missing key is exit 6.",
  groups: [REMOVING, STORE, CONNECTION],
  unused: [UPLOADS_NOTHING, DOWNLOADS_NOTHING],
  examples: [["With all its history", "natsbridge kv rm models current --purge"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name, key] = args.operands;
    const endpoints = readBucketEndpoints(args, program);
    checkKey(key);
    const bucket = await Bucket.open(new JetStream(await endpoints.broker(), program.stderr), name);
    const removed = await removeValue(bucket, key, args.has("purge"), endpoints);
    if (!removed) throw bucket.lacks(key);
  },
};
