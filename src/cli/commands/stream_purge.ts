import { usage } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { checkRemovable, purgeStream } from "../../jetstream/manage/remove.ts";
import { checkStoredAs, findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import type { FlagGroup } from "../flags/flag.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE, readForce, refuseEmpty } from "../flags/groups/force.ts";
import { listeningSubjects } from "../flags/subjects.ts";
import type { Program } from "../process/program.ts";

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
export const command: Command = {
  operands: "NAME",
  about:
    "Removes a stream's messages. Its settings and durables stay, and so do the uploads behind its links.",
  groups: [PURGING, FORCE, CONNECTION],
  examples: [["Keep a sensor's last ten", "natsbridge stream purge HEALTH --subject health.web --keep 10"]],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const [name] = args.operands;
  checkName(name, "stream");
  refuseEmpty(args, "subject", "keep");
  const subjects = listeningSubjects(args.all("subject"), program.stderr);
  if (subjects.length > 1) throw usage("--subject takes one subject", "Use a wildcard, or purge twice.");
  const subject = subjects.at(0);
  const keep = args.integer("keep", 0);
  const confirm = readForce(args, program);
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  const info = await findStream(js, [], name);
  checkRemovable(info.config, "deny_purge");
  checkStoredAs(js, info, subjects);
  const which = subject ? `the messages on ${subject}` : `the ${plural(info.state.messages, "message")}`;
  await confirm(`Remove ${which} from the stream ${name}${keep ? `, except the newest ${keep}` : ""}?`);
  const purged = await purgeStream(js, name, { subject, keep });
  program.stderr.notice(`${plural(purged, "message")} removed from ${name}`);
}
