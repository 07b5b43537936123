// The commands that save a stream as an archive, and restore it.
import { Export } from "../../archive/export.ts";
import { importArchive } from "../../archive/import.ts";
import { usage } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import type { Range } from "../../jetstream/reading/history.ts";
import { checkStoredAs, findStream } from "../../jetstream/streams.ts";
import { widest } from "../../nats/subject.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints, readStreamEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { BOUNDS, listeningSubjects, noteBounds, readBounds } from "../flags/groups/range.ts";
import { DOWNLOADS_NOTHING, STORE, UPLOADS_NOTHING } from "../flags/groups/store.ts";
import { inputFile } from "../input/input_file.ts";
import type { Program } from "../process/program.ts";
import { writeWhole } from "../process/whole_file.ts";

const PART: FlagGroup = {
  title: "What to export",
  flags: [
    { name: "subject", value: "SUBJECT", help: "Only messages on this; repeatable" },
    ...BOUNDS,
  ],
};

/** `natsbridge stream export`. */
export const exportStream: Command = {
  operands: "NAME FILE",
  about:
    `Writes a stream's settings, its messages and the payloads behind their links as one tar archive, to stdout
    for -. A link that cannot be fetched is exit 7, and a message that leaves the stream unread is exit 6; the
    archive has all the rest. A one-shot link is spent.`,
  groups: [PART, STORE, CONNECTION],
  unused: [UPLOADS_NOTHING],
  examples: [
    ["Back a stream up", "natsbridge stream export JOBS jobs.tar"],
    ["Only the last day, compressed", "natsbridge stream export JOBS - --since 1d | gzip > jobs.tar.gz"],
  ],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name, path] = args.operands;
    const { stdout, stderr } = program;
    checkName(name, "stream");
    if (path === "-" && stdout.terminal) {
      throw usage("an archive is not for a terminal", "Name a file, or pipe it.");
    }
    const range: Range = {
      subjects: args.has("subject") ? widest(listeningSubjects(args.all("subject"), stderr)) : [">"],
      ...readBounds(args),
    };
    const endpoints = readStreamEndpoints(args, program, name);
    const js = new JetStream(await endpoints.broker(), stderr);
    const info = await findStream(js, [], name);
    if (args.has("subject")) checkStoredAs(js, info, range.subjects);
    noteBounds(range, info, stderr);
    const archive = new Export(js, info, endpoints.stores(), (error) => program.fail(error));
    if (path === "-") {
      await stdout.stream(archive.write(range));
      await stdout.flush();
    } else await writeWhole(path, archive.write(range), program);
    const { messages, payloads, missing } = archive.totals;
    stderr.notice(
      `exported ${plural(messages, "message")} and ${plural(payloads, "linked payload")}` +
        (missing > 0 ? `; ${plural(missing, "link")} could not be fetched` : ""),
    );
  },
};

const IMPORTING: FlagGroup = {
  title: "Importing",
  flags: [{ name: "stream", value: "NAME", help: "The stream to fill; the archive's own if unset" }],
};

/** `natsbridge stream import`. */
export const importStream: Command = {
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
  async run(args: Arguments, program: Program): Promise<void> {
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
  },
};
