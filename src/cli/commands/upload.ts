import { coreOutlet, sendOne } from "../../core/sending/outlet.ts";
import { uploadAll } from "../../core/sending/upload_all.ts";
import { checkSubject } from "../../nats/subject.ts";
import { quote, usage } from "../../common/errors.ts";
import type { Upload } from "../../store/store.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { ENVELOPE, ENVELOPE_ONLY, readEnvelope } from "../flags/groups/envelope.ts";
import { EXCLUDE } from "../flags/groups/payloads.ts";
import { DOWNLOADS_NOTHING, STORE, unusedByStore } from "../flags/groups/store.ts";
import { WRAPPING } from "../flags/groups/wrapping.ts";
import { nameInLink } from "../flags/link.ts";
import type { Program } from "../process/program.ts";
import { filePayload, warnOfUnusedExclude } from "../input/payloads.ts";

const UPLOADING: FlagGroup = {
  title: "Uploading",
  flags: [
    { name: "name", value: "NAME", default: "message", help: "The name of stdin, or of the only file" },
    {
      name: "format",
      value: "FORMAT",
      default: "url",
      choices: ["url", "json"],
      common: true,
      help: "The link alone, or with size, checksum, expiry and delete_token",
    },
    EXCLUDE,
    { name: "to", value: "SUBJECT", refusesEmpty: true, help: "Also publish one envelope with the links" },
  ],
};

/** `natsbridge upload`. */
export const command: Command = {
  operands: "PATH...",
  about: "Stores each file, or stdin for -, and prints its link, one a line.",
  groups: [
    UPLOADING,
    WRAPPING,
    ENVELOPE,
    STORE,
    CONNECTION,
  ],
  unused: [
    DOWNLOADS_NOTHING,
    { flags: ["threshold"], why: "here: upload stores a file of any size" },
    {
      flags: ["name"],
      why: ({ args: { operands } }) =>
        operands.length > 1 && !operands.includes("-") && "here: each of several files keeps its own name",
    },
    ...unusedByStore((args) => args.text("store")),
  ],
  examples: [
    ["Share a file for a day", "natsbridge upload report.pdf --ttl 1d"],
    ["Store a pipe, and announce it", "pg_dump app | natsbridge upload - --name app.sql --to backups"],
  ],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const { operands: paths } = args;
  const subject = args.text("to");
  if (subject) checkSubject(subject, "publish");
  if (args.has("plain")) throw usage("links need an envelope, so upload takes no --plain");
  args.require("to", "header", "reply-to", ...ENVELOPE_ONLY);
  if (paths.filter((path) => path === "-").length > 1) throw usage("stdin can be uploaded only once");
  const options = { name: args.text("name")!, exclude: args.all("exclude") };
  const payloads = paths.map((path) => filePayload(path, options, program));
  warnOfUnusedExclude(options, payloads, program);
  if (payloads.length === 1 && args.has("name")) payloads[0].dataname = args.text("name")!;
  const endpoints = readEndpoints(args, program);
  const print = (
    dataname: string,
    { url, expires, deleteToken }: Upload,
    size: unknown,
    checksum: unknown,
  ): void => {
    if (nameInLink(url) !== dataname) {
      program.stderr.warn(`${quote(dataname)} is stored as ${quote(nameInLink(url))}`);
    }
    const record = { dataname, url, size, checksum, expiry: expires ?? null, delete_token: deleteToken };
    program.stdout.write(`${args.text("format") === "json" ? JSON.stringify(record) : url}\n`);
  };

  if (subject) {
    const draft = { subject, payloads, ...readEnvelope(args) };
    const outlet = await coreOutlet(endpoints, subject);
    outlet.packing.threshold = 0;
    const message = await sendOne(draft, outlet);
    message.envelope.payloads.forEach((p, index) =>
      print(p.dataname, message.uploads[index], p.size, p.metadata.checksum)
    );
    return;
  }
  await uploadAll(payloads, endpoints, async ({ dataname, facts, upload }) => {
    print(dataname, upload, facts.size, facts.checksum);
    await program.stdout.flush();
  });
}
