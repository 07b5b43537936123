import { BridgeError } from "../../common/errors.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { Bucket } from "../../jetstream/kv/bucket.ts";
import { checkKey } from "../../jetstream/kv/names.ts";
import type { MessageSource } from "../../nats/message.ts";
import type { Arguments } from "../flags/arguments.ts";
import { readBucketEndpoints } from "../flags/bucket.ts";
import type { Command } from "../flags/command.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { readReceiving, RECEIVING } from "../flags/groups/receiving.ts";
import { STORE, UPLOADS_NOTHING } from "../flags/groups/store.ts";
import { ONE_TABLE } from "../flags/groups/tables.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/ready_file.ts";
import { listen } from "../receive/receive.ts";
import { openSink } from "../receive/sink.ts";
import { wholeValues } from "../receive/whole_values.ts";

/** `natsbridge kv get`. */
export const command: Command = {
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
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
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
}
