import { importArchive } from "../../archive/import.ts";
import { usage } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { checkName } from "../../jetstream/jetstream.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { DOWNLOADS_NOTHING, STORE } from "../flags/groups/store.ts";
import type { Program } from "../process/program.ts";
import { inputFile } from "../input/input_file.ts";

const IMPORTING: FlagGroup = {
  title: "Importing",
  flags: [{ name: "stream", value: "NAME", help: "The stream to fill; the archive's own if unset" }],
};

/** `natsbridge stream import`. */
export const command: Command = {
  operands: "FILE",
  about:
    `Publishes the messages of an archive, or of stdin for -, in order, with their linked payloads uploaded to
    --store. The stream is made if it is missing, and must otherwise be empty. Run again, it goes on where it stopped.`,
  groups: [IMPORTING, STORE, CONNECTION],
  unused: [
    DOWNLOADS_NOTHING,
    { flags: ["threshold"], why: "here: what was a link stays one, and nothing else becomes one" },
  ],
  examples: [
    ["Restore a backup", "natsbridge stream import jobs.tar --store nats-obj://payloads"],
    [
      "Move a stream to another broker",
      "natsbridge stream export JOBS - |\n  natsbridge stream import - -s nats://new:4222",
    ],
  ],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const name = args.text("stream");
  if (args.has("stream")) checkName(name ?? "", "stream");
  if (args.has("one-shot")) throw usage("messages may share a link, so stream import takes no --one-shot");
  const archive = inputFile(args.operands[0], program);
  const { stream, messages, before, uploaded, missing } = await importArchive(
    archive,
    readEndpoints(args, program),
    { name, namedStore: Boolean(args.all("store").at(-1)) },
  );
  if (missing > 0) {
    program.stderr.warn(
      `the export could not fetch ${plural(missing, "link")}; such a link is left as it was`,
    );
  }
  const what = `${plural(messages - before, "message")} and ${plural(uploaded, "linked payload")}`;
  const earlier = before > 0 ? `, which already had ${before}` : "";
  program.stderr.notice(`imported ${what} into ${stream}${earlier}`);
}
