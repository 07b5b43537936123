import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { planReset, resetDurable } from "../../jetstream/manage/reset.ts";
import { findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE, readForce, refuseEmpty } from "../flags/groups/force.ts";
import type { Program } from "../process/program.ts";

const START: FlagGroup = {
  title: "Start",
  flags: [
    { name: "since", value: "TIME", help: "From this time: RFC 3339, a date, or a duration ago" },
    { name: "from-seq", value: "N", help: "From this sequence number" },
  ],
};

/** `natsbridge durable reset`. */
export const command: Command = {
  operands: "STREAM NAME",
  about: `Has a durable start again, by default from the stream's first message. It forgets what was done and
    tried, and keeps its settings.`,
  groups: [START, FORCE, CONNECTION],
  examples: [["Do the last hour's work again", "natsbridge durable reset JOBS workers --since 1h"]],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const [stream, name] = args.operands;
  checkName(stream, "stream");
  checkName(name, "durable");
  refuseEmpty(args, "since", "from-seq");
  const start = { since: args.time("since"), fromSeq: args.integer("from-seq") };
  const confirm = readForce(args, program);
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  const reset = await planReset(js, await findStream(js, [], stream), name, start);
  if (start.since !== undefined && start.since > Date.now()) {
    program.stderr.warn("--since is in the future, but the durable will take every message from now on");
  }
  const { retention } = reset.stream.config;
  if (retention !== "limits") {
    program.stderr.warn(
      `${stream} has ${retention} retention: what it has deleted as done cannot come again`,
    );
  }
  if (reset.durable.num_ack_pending > 0 && !js.isAtLeast(14)) {
    program.stderr.warn(
      `${name} has work in progress, and on this server a late acknowledgement may move it forward again`,
    );
  }
  await confirm(`Start the durable ${name} of ${stream} again, from message ${reset.from}?`);
  await resetDurable(js, reset);
  program.stderr.notice(`durable ${name} starts again from message ${reset.from}`);
}
