import { plural } from "../../common/units.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { removeStream } from "../../jetstream/manage/remove.ts";
import { findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE, readForce } from "../flags/groups/force.ts";
import type { Program } from "../process/program.ts";

/** `natsbridge stream rm`. */
export const command: Command = {
  operands: "NAME",
  about: "Removes a stream, with its messages and durables. The uploads behind its links stay.",
  groups: [FORCE, CONNECTION],
  examples: [["From a script", "natsbridge stream rm HEALTH --force"]],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const [name] = args.operands;
  checkName(name, "stream");
  const confirm = readForce(args, program);
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  const { state } = await findStream(js, [], name);
  const contents = `${plural(state.messages, "message")} and ${plural(state.consumer_count, "consumer")}`;
  await confirm(`Remove the stream ${name}, with ${contents}?`);
  await removeStream(js, name);
  program.stderr.notice(`stream ${name} removed`);
}
