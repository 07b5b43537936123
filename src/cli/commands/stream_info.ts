import type { StreamInfo } from "@nats-io/jetstream";
import { toBytes } from "../../common/bytes.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { countedDurables } from "../../jetstream/manage/progress.ts";
import { findStream, NANOS } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { LISTING } from "../flags/groups/listing.ts";
import type { Program } from "../process/program.ts";
import { writeData } from "../output/formats/format.ts";
import { isPretty, printList } from "../output/listing.ts";
import { DURABLES } from "./shared/durables.ts";
import { printFields } from "./shared/fields.ts";
import { STREAMS } from "./shared/streams.ts";

/** `natsbridge stream info`. */
export const command: Command = {
  operands: "NAME",
  about:
    `Shows a stream's contents, limits and durables. In its one line of JSON, max_age and duplicate_window are
    seconds, and null is no limit.`,
  groups: [LISTING, CONNECTION],
  examples: [["How far back it goes", "natsbridge stream info HEALTH | jq .first_time"]],
  run,
};

function record(info: StreamInfo): Record<string, unknown> {
  const { config, state } = info;
  const limit = (most: number): number | null => most > 0 ? most : null;
  const time = (text: string): string | null => state.messages > 0 ? new Date(text).toISOString() : null;
  return {
    ...STREAMS.record({ name: config.name, config, state }),
    storage: config.storage,
    discard: config.discard,
    max_msgs: limit(config.max_msgs),
    max_msgs_per_subject: limit(config.max_msgs_per_subject),
    max_msg_size: limit(config.max_msg_size),
    duplicate_window: (config.duplicate_window ?? 0) / NANOS / 1000,
    first_time: time(state.first_ts),
    last_time: time(state.last_ts),
  };
}

async function run(args: Arguments, program: Program): Promise<void> {
  const [name] = args.operands;
  checkName(name, "stream");
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  const fields = record(await findStream(js, [], name));
  const durables = await Array.fromAsync(countedDurables(js, name));
  if (!isPretty(args.text("format"), program)) {
    const line = JSON.stringify({ ...fields, durables: durables.map(DURABLES.record) });
    return await writeData(program.stdout, toBytes(`${line}\n`));
  }
  printFields(fields, program);
  if (durables.length === 0) return;
  program.stdout.write("\n");
  await printList(durables, DURABLES, "pretty", program);
}
