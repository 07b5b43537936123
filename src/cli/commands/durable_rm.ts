import { plural } from "../../common/units.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { findDurable, removeDurable } from "../../jetstream/manage/durables.ts";
import { findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE, readForce } from "../flags/groups/force.ts";
import type { Program } from "../process/program.ts";

/** `natsbridge durable rm`. */
export const command: Command = {
  operands: "STREAM NAME",
  about:
    `Removes a durable, and so its place in the stream. Its running workers exit 3. An interest stream drops
    the messages that only this durable was waiting for.`,
  groups: [FORCE, CONNECTION],
  examples: [["From a script", "natsbridge durable rm JOBS workers --force"]],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const [stream, name] = args.operands;
  checkName(stream, "stream");
  checkName(name, "durable");
  const confirm = readForce(args, program);
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  const { config } = await findStream(js, [], stream);
  const { num_pending, num_ack_pending } = await findDurable(js, stream, name);
  const left = `${plural(num_pending + num_ack_pending, "message")} to do`;
  const loss = config.retention === "interest" ? ", which the stream may then drop" : "";
  await confirm(`Remove the durable ${name} of ${stream}, with ${left}${loss}?`);
  await removeDurable(js, stream, name);
  program.stderr.notice(`durable ${name} removed`);
}
