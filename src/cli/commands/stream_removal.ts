// The commands that remove a stream's messages, or the stream.
import { usage } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { failedStream } from "../../jetstream/letters.ts";
import { knownLetterStreams } from "../../jetstream/manage/progress.ts";
import {
  checkPermitted,
  checkRemovable,
  purgeStream,
  purgeStretch,
  removeStream,
  stretchToPurge,
} from "../../jetstream/manage/remove.ts";
import { checkStoredAs, findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE, readForce, refuseEmpty } from "../flags/groups/force.ts";
import { listeningSubjects } from "../flags/groups/range.ts";
import type { Program } from "../process/program.ts";
import { DELETE_UPLOADS, deleteUploads, readDeleteUploads } from "./store.ts";

const PURGING: FlagGroup = {
  title: "Purging",
  flags: [
    {
      name: "subject",
      value: "SUBJECT",
      help: "Only the messages on this subject, which may hold wildcards",
    },
    { name: "keep", value: "N", help: "Leave the newest N of them" },
  ],
};

/** `natsbridge stream purge`. */
export const purge: Command = {
  operands: "NAME",
  about:
    "Removes a stream's messages. Its settings and durables stay, and so do its uploads unless --delete-uploads is given.",
  groups: [PURGING, DELETE_UPLOADS, FORCE, CONNECTION],
  examples: [["Keep a sensor's last ten", "natsbridge stream purge HEALTH --subject health.web --keep 10"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name] = args.operands;
    checkName(name, "stream");
    refuseEmpty(args, "subject", "keep");
    const subjects = listeningSubjects(args.all("subject"), program.stderr);
    if (subjects.length > 1) throw usage("--subject takes one subject", "Use a wildcard, or purge twice.");
    const subject = subjects.at(0);
    const keep = args.integer("keep", 0);
    const confirm = readForce(args, program);
    const withUploads = readDeleteUploads(args);
    const endpoints = readEndpoints(args, program);
    const js = new JetStream(await endpoints.broker(), program.stderr);
    const info = await findStream(js, [], name);
    checkRemovable(info.config, "deny_purge");
    checkStoredAs(js, info, subjects);
    const which = subject ? `the messages on ${subject}` : `the ${plural(info.state.messages, "message")}`;
    const question = `Remove ${which} from the stream ${name}${keep ? `, except the newest ${keep}` : ""}`;
    let purged: number;
    if (withUploads) {
      await checkPermitted(js, name, "PURGE");
      const stretch = await stretchToPurge(js, info, { subject, keep });
      await deleteUploads(js, endpoints.stores(), info, stretch, question, confirm);
      purged = await purgeStretch(js, name, stretch);
    } else {
      await confirm(`${question}?`);
      purged = await purgeStream(js, name, { subject, keep });
    }
    program.stderr.notice(`${plural(purged, "message")} removed from ${name}`);
  },
};

/** Says where the letters of a stream that has been removed still are. */
async function mentionLetters(js: JetStream, name: string): Promise<void> {
  for (const { config, state } of await knownLetterStreams(js, name, "*") ?? []) {
    const count = Object.values(state.subjects ?? {}).reduce((sum, letters) => sum + letters, 0);
    if (count === 0 && config.name !== failedStream(name)) continue;
    js.reporter.notice(`the stream ${config.name} stays, with ${plural(count, "dead letter")} of ${name}`);
  }
}

/** `natsbridge stream rm`. */
export const rm: Command = {
  operands: "NAME",
  about:
    `Removes a stream, with its messages and durables. Its dead letters stay, and so do its uploads unless
    --delete-uploads is given.`,
  groups: [DELETE_UPLOADS, FORCE, CONNECTION],
  examples: [["From a script", "natsbridge stream rm HEALTH --force"]],
  async run(args: Arguments, program: Program): Promise<void> {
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
      if (newer > 0) {
        program.stderr.warn(`any uploads of ${plural(newer, "message")} that came meanwhile stay`);
      }
    } else {
      await confirm(`${question}?`);
    }
    await removeStream(js, name);
    program.stderr.notice(`stream ${name} removed`);
    await mentionLetters(js, name);
  },
};
