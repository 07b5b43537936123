import { JetStream } from "../../jetstream/jetstream.ts";
import { Bucket } from "../../jetstream/kv/bucket.ts";
import { checkKey } from "../../jetstream/kv/names.ts";
import { watch } from "../../jetstream/kv/watch.ts";
import type { Arguments } from "../flags/arguments.ts";
import { readBucketEndpoints } from "../flags/bucket.ts";
import type { Command } from "../flags/command.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { readReceiving, RECEIVING } from "../flags/groups/receiving.ts";
import { STORE } from "../flags/groups/store.ts";
import { ONE_TABLE } from "../flags/groups/tables.ts";
import { FORWARDING, readForwarding } from "../flags/groups/forwarding.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/ready_file.ts";
import { listen } from "../receive/receive.ts";
import { openSink } from "../receive/sink.ts";
import { relayOnCore } from "../receive/stage.ts";
import { wholeValues } from "../receive/whole_values.ts";

/** `natsbridge kv watch`. */
export const command: Command = {
  operands: "BUCKET [KEY]",
  about:
    `Reads the current values, and then every change, removals included. KEY may hold * and >. If the bucket
    drops a change before it is read, that is reported, the watch goes on, and it ends with exit 6.`,
  groups: [RECEIVING, ONE_TABLE, FORWARDING, STORE, CONNECTION],
  examples: [
    ["What changes", "natsbridge kv watch config | jq '{key, operation}'"],
    ["Act on each new value", "natsbridge kv watch config 'log.>' --exec ./reload.sh"],
  ],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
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
}
