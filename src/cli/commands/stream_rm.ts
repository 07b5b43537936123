import { plural } from "../../common/units.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { failedStream } from "../../jetstream/letters.ts";
import { knownLetterStreams } from "../../jetstream/manage/failed.ts";
import { checkPermitted, removeStream, stretchToPurge } from "../../jetstream/manage/remove.ts";
import { findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { DELETE_UPLOADS, deleteUploads, readDeleteUploads } from "./shared/delete_uploads.ts";
import { FORCE, readForce } from "../flags/groups/force.ts";
import type { Program } from "../process/program.ts";

/** `natsbridge stream rm`. */
export const command: Command = {
  operands: "NAME",
  about:
    `Removes a stream, with its messages and durables. Its dead letters stay, and so do its uploads unless
    --delete-uploads is given.`,
  groups: [DELETE_UPLOADS, FORCE, CONNECTION],
  examples: [["From a script", "natsbridge stream rm HEALTH --force"]],
  run,
};

/** Says where the letters of a stream that has been removed still are. */
async function mentionLetters(js: JetStream, name: string): Promise<void> {
  for (const { config, state } of await knownLetterStreams(js, name, "*") ?? []) {
    const count = Object.values(state.subjects ?? {}).reduce((sum, letters) => sum + letters, 0);
    if (count === 0 && config.name !== failedStream(name)) continue;
    js.reporter.notice(`the stream ${config.name} stays, with ${plural(count, "dead letter")} of ${name}`);
  }
}

async function run(args: Arguments, program: Program): Promise<void> {
  const [name] = args.operands;
  checkName(name, "stream");
  const confirm = readForce(args, program);
  const withUploads = readDeleteUploads(args);
  const endpoints = readEndpoints(args, program);
  const js = new JetStream(await endpoints.broker(), program.stderr);
  const info = await findStream(js, [], name);
  const { state } = info;
  const contents = `${plural(state.messages, "message")} and ${plural(state.consumer_count, "consumer")}`;
  const question = `Remove the stream ${name}, with ${contents}`;
  if (withUploads) {
    await checkPermitted(js, name, "DELETE");
    const all = await stretchToPurge(js, info, {});
    await deleteUploads(js, endpoints.stores(), info, all, question, confirm);
    const newer = (await findStream(js, [], name)).state.last_seq - state.last_seq;
    if (newer > 0) program.stderr.warn(`any uploads of ${plural(newer, "message")} that came meanwhile stay`);
  } else {
    await confirm(`${question}?`);
  }
  await removeStream(js, name);
  program.stderr.notice(`stream ${name} removed`);
  await mentionLetters(js, name);
}
