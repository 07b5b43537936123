import { coreOutlet, dryOutlet, type Outlet, sendOne } from "../../core/sending/outlet.ts";
import { headerValue } from "../../nats/message.ts";
import { checkSubject } from "../../nats/subject.ts";
import { usage } from "../../common/errors.ts";
import type { Payload } from "../../payload/source.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup, Invocation } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CHANGES, checkChanges, readChanges } from "../flags/groups/changes.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { ENVELOPE, ENVELOPE_ONLY, inTrace, readEnvelope } from "../flags/groups/envelope.ts";
import { type PayloadOptions, PAYLOADS, readPayloads } from "../flags/groups/payloads.ts";
import { STORE } from "../flags/groups/store.ts";
import { sendsTable, TABLE_INPUT } from "../flags/groups/tables.ts";
import { WRAPPING } from "../flags/groups/wrapping.ts";
import type { Program } from "../process/program.ts";
import type { LineOptions } from "../input/lines.ts";
import { convertAll, openPayloads } from "../input/payloads.ts";

const PUBLISHING: FlagGroup = {
  title: "Publishing",
  flags: [
    {
      name: "lines",
      common: true,
      help: "One message for each line of stdin, as it arrives; NDJSON with --type dictionary",
    },
    {
      name: "batch",
      value: "N",
      help: "With --lines --type table: gather this many NDJSON rows into each table",
    },
    {
      name: "batch-wait",
      value: "DURATION",
      default: "1s",
      help: "Send a batch that is not full after this long",
    },
    { name: "envelopes", help: "Stdin is --format wire output, to publish as it is" },
    { name: "rate", value: "N", help: "At most N messages a second" },
    {
      name: "jetstream",
      short: "J",
      common: true,
      help: "Wait for a stream's acknowledgement; a message sent twice is stored once",
    },
    { name: "no-publish", help: "Print the envelope instead. Links are still uploaded" },
  ],
};

/** The store flags that a sender has a use for only if it uploads. */
const UPLOADING = STORE.flags.map(({ name }) => name).filter((name) =>
  !["allow-link", "max-size"].includes(name)
);

/** True if a link that would expire too soon for the stream is fetched, and uploaded anew. */
function renewsLinks(args: Arguments): boolean {
  return args.has("envelopes") && args.has("jetstream");
}

/** `--msg-id` goes into the envelope, and with `-J` also into the header Nats-Msg-Id, unless `--header` sets that. */
function whyNoMessageId({ args }: Invocation): string | false {
  if (!args.has("jetstream")) return args.has("plain") && "with --plain, unless -J sends it as a header";
  const hasOwnId = args.all("header").some((header) => /^\s*nats-msg-id\s*:/i.test(header));
  return hasOwnId && "on the stream, which knows a repeat by the header Nats-Msg-Id";
}

/** `natsbridge pub`. */
export const command: Command = {
  operands: "SUBJECT [TEXT]",
  about:
    `Sends payloads in one envelope, in the order given, and waits for the server's confirmation. Large ones
    are uploaded and travel as links. With no payload, stdin is the payload.`,
  groups: [PUBLISHING, PAYLOADS, CHANGES, WRAPPING, TABLE_INPUT, ENVELOPE, STORE, CONNECTION],
  unused: [
    {
      flags: ["rate"],
      why: ({ args }) => !args.hasAny("lines", "envelopes") && "without --lines or --envelopes",
    },
    {
      flags: ["batch-wait"],
      why: ({ args }) => args.has("lines") && !args.has("batch") && "without --batch",
    },
    {
      flags: ["header"],
      why: ({ args }) => args.has("no-publish") && "with --no-publish, which prints only the envelope",
    },
    {
      flags: ["max-size"],
      why: ({ args }) => !sendsTable(args) && !renewsLinks(args) && "unless a payload is sent as a table",
    },
    { flags: ["allow-link"], why: ({ args }) => !renewsLinks(args) && "here: pub follows no links" },
    {
      flags: UPLOADING,
      why: ({ args }) =>
        args.has("envelopes") && !renewsLinks(args) && "with --envelopes, which leaves links as they are",
    },
    {
      flags: ["threshold"],
      why: ({ args }) => renewsLinks(args) && "with --envelopes, which makes no payload a link",
    },
    {
      flags: [...UPLOADING, "name"],
      why: ({ args }) => args.has("plain") && "with --plain, which sends only the bytes",
    },
    { flags: ["msg-id"], why: whyNoMessageId },
    {
      flags: ["reply-to"],
      why: ({ args }) =>
        args.has("plain") && args.has("jetstream") &&
        "with --plain -J, where the stream's acknowledgement takes the reply subject",
    },
  ],
  examples: [
    ["A text, an image and a table", "natsbridge pub chat.room1 'Results' --file plot.png --table run.csv"],
    ["A folder, and every file that a glob matches", "natsbridge pub backups --files data/ *.png"],
    ["A pipe of any size", "tar c data/ | natsbridge pub backups --name data.tar"],
    [
      "A message for each line, acknowledged by a stream",
      "tail -f app.log | natsbridge pub logs.app --lines -J",
    ],
    ["Each file of a folder, once it is whole", "natsbridge pub lab.raw --changes incoming/ --follow"],
  ],
  run,
};

function warnOfOneShot(args: Arguments, program: Program): void {
  if (args.has("one-shot") && !args.has("envelopes") && !args.has("plain")) {
    program.stderr.notice(
      "--one-shot allows one download of each link, but a stream keeps the message: " +
        "a retry, a replay or a second reader will find the link spent",
    );
  }
}

async function openOutlet(subject: string, args: Arguments, program: Program): Promise<Outlet> {
  const endpoints = readEndpoints(args, program);
  if (args.has("no-publish")) {
    return await dryOutlet(endpoints, (messages) => {
      for (const { data } of messages) {
        program.stdout.write(data);
        program.stdout.write("\n");
      }
      return program.stdout.flush();
    });
  }
  if (!args.has("jetstream")) return await coreOutlet(endpoints, subject);
  warnOfOneShot(args, program);
  const ifDuplicates = args.has("envelopes")
    ? "duplicates are not stored again; to send dead letters back, use `natsbridge redrive`"
    : undefined;
  return await (await import("../../core/sending/stream_outlet.ts")).streamOutlet(
    endpoints,
    subject,
    ifDuplicates,
  );
}

async function readLines(
  args: Arguments,
  template: Payload,
  options: PayloadOptions,
  program: Program,
): Promise<LineOptions> {
  const rate = args.parsed(
    "rate",
    (text) => Number(text) > 0 ? Number(text) : undefined,
    "a number above zero",
  );
  const keepEmpty = args.has("keep-empty");
  const { encoding } = options;
  if (template.type !== "table") {
    return { rate, keepEmpty, encoding, template: args.has("lines") ? template : undefined };
  }
  const { rowBatcher } = await import("../input/tables.ts");
  const rows = rowBatcher(
    args.integer("batch") ?? 1,
    args.duration("batch-wait")!,
    await options.table(),
    program,
  );
  return { rate, keepEmpty, encoding, template, rows };
}

async function runChanges(subject: string, args: Arguments, program: Program): Promise<void> {
  const template = { subject, ...inTrace(readEnvelope(args), program.env, program.stderr) };
  if (headerValue(template.headers ?? [], "Nats-Msg-Id") !== undefined) {
    throw usage("with one Nats-Msg-Id for all, a stream would keep only the first file", "Use --msg-id.");
  }
  const options = { template, ...readChanges(args, program) };
  const sending = args.has("follow") ? "follow" : "once";
  const { publishChanges } = await import("../input/changes.ts");
  warnOfOneShot(args, program);
  await publishChanges(
    args.has("dry-run") ? "preview" : sending,
    options,
    readEndpoints(args, program),
    program,
  );
}

async function run(args: Arguments, program: Program): Promise<void> {
  const [subject] = args.operands;
  checkSubject(subject, "publish");
  checkChanges(args);
  if (args.has("changes")) return await runChanges(subject, args, program);
  args.exclude("envelopes", "lines", "keep-empty", "plain", "type", "name", "reply-to", ...ENVELOPE_ONLY);
  args.exclude("no-publish", "jetstream", "plain");
  const many = args.has("lines") || args.has("envelopes");
  const options = readPayloads(args, program.stderr);
  if (many && options.inputs.length > 0) {
    throw usage("--lines and --envelopes read stdin, and take no other payloads");
  }
  const draft = { subject, ...inTrace(readEnvelope(args), program.env, program.stderr) };
  const payloads = openPayloads(options, program);
  if (many && headerValue(draft.headers ?? [], "Nats-Msg-Id") !== undefined) {
    throw usage("with one Nats-Msg-Id for all, a stream would keep only the first line", "Use --msg-id.");
  }
  if ((args.has("batch") || args.has("batch-wait")) && !(args.has("lines") && payloads[0].type === "table")) {
    throw usage("--batch and --batch-wait need --lines --type table");
  }
  const outlet = await openOutlet(subject, args, program);
  if (many) {
    const { publishLines } = await import("../input/lines.ts");
    await publishLines(draft, outlet, await readLines(args, payloads[0], options, program), program);
  } else await sendOne({ ...draft, payloads: await convertAll(payloads, options, program) }, outlet);
  const receipt = outlet.receipt?.();
  if (receipt) program.aside(receipt);
}
