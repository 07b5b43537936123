import { ApiError, checkName, JetStream } from "../../jetstream/jetstream.ts";
import { listStreams } from "../../jetstream/manage/list_streams.ts";
import { type CountedDurable, countedDurables } from "../../jetstream/manage/progress.ts";
import { findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { LISTING } from "../flags/groups/listing.ts";
import type { Program } from "../process/program.ts";
import { printList } from "../output/listing.ts";
import { DURABLES } from "./shared/durables.ts";

/** `natsbridge durable ls`. */
export const command: Command = {
  operands: "[STREAM]",
  about:
    `Lists the durables of one stream, or of all: how many messages are waiting for each, how many are with a
    worker or due for a retry, how many of those have been delivered before, and how many have failed
    and wait as dead letters in the default place.`,
  groups: [LISTING, CONNECTION],
  examples: [["How far behind the workers are", "natsbridge durable ls JOBS | jq '{name, waiting, failed}'"]],
  run,
};

async function* everyDurable(js: JetStream): AsyncGenerator<CountedDurable> {
  for await (const { name, state } of listStreams(js)) {
    try {
      yield* countedDurables(js, name, !state);
    } catch (error) {
      // There has been a warning about a stream that is offline, and the other streams can still be listed.
      if (state || !(error instanceof ApiError)) throw error;
    }
  }
}

async function run(args: Arguments, program: Program): Promise<void> {
  const stream = args.operands.at(0);
  if (stream !== undefined) checkName(stream, "stream");
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  if (stream) await findStream(js, [], stream);
  const durables = stream ? countedDurables(js, stream) : everyDurable(js);
  await printList(durables, DURABLES, args.text("format"), program);
}
