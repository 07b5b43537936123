import { JetStream } from "../../jetstream/jetstream.ts";
import { listStreams } from "../../jetstream/manage/list_streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { LISTING } from "../flags/groups/listing.ts";
import type { Program } from "../process/program.ts";
import { printList } from "../output/listing.ts";
import { STREAMS } from "./shared/streams.ts";

/** `natsbridge stream ls`. */
export const command: Command = {
  operands: "",
  about:
    "Lists the streams: as a table, or as one line of JSON each, in which max_age is seconds and null is no limit.",
  groups: [LISTING, CONNECTION],
  examples: [["How many messages each holds", "natsbridge stream ls | jq '{name, messages}'"]],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const jetstream = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  await printList(listStreams(jetstream), STREAMS, args.text("format"), program);
}
