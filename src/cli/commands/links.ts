// The commands that work on links with no message: `upload`, `download` and `delete`.
import { type Chunks, toBytes } from "../../common/bytes.ts";
import { quote, usage } from "../../common/errors.ts";
import { percentDecode, redact } from "../../common/urls.ts";
import { coreOutlet, sendOne } from "../../core/sending/outlet.ts";
import { uploadAll } from "../../core/sending/upload_all.ts";
import { checkSubject } from "../../nats/subject.ts";
import { WINDOWS_FILE_NAMES } from "../../os/platform.ts";
import { checksum } from "../../payload/checksum.ts";
import { safeFileName } from "../../payload/file_name.ts";
import type { Kept } from "../../store/resume.ts";
import type { Upload } from "../../store/store.ts";
import { storeKindOf, type Stores } from "../../store/stores.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { ENVELOPE, ENVELOPE_ONLY, readEnvelope } from "../flags/groups/envelope.ts";
import { EXCLUDE } from "../flags/groups/payloads.ts";
import { DOWNLOADS_NOTHING, STORE, unusedByStore, UPLOADS_NOTHING } from "../flags/groups/store.ts";
import { WRAPPING } from "../flags/groups/wrapping.ts";
import { filePayload, warnOfUnusedExclude } from "../input/payloads.ts";
import { writeData } from "../output/formats/format.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite, type Filler, writeWhole } from "../process/whole_file.ts";

/** The name that a link ends in. */
function nameInLink(url: string): string {
  return percentDecode(new URL(url).pathname.split("/").at(-1)!);
}

/** The link that is a command's only operand. */
function readLink({ operands: [url] }: Arguments): string {
  if (storeKindOf(url) && URL.canParse(url)) return url;
  // A password with a bare / or # in it is one way to get here.
  throw usage(
    `${quote(redact(url.replace(/\/\/.*@/s, "//")))} is not a link`,
    "A link starts with http://, https://, nats-obj:// or s3://.",
  );
}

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
export const upload: Command = {
  operands: "PATH...",
  about: "Stores each file, or stdin for -, and prints its link, one a line.",
  groups: [UPLOADING, WRAPPING, ENVELOPE, STORE, CONNECTION],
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
  async run(args: Arguments, program: Program): Promise<void> {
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
  },
};

const DOWNLOADING: FlagGroup = {
  title: "Downloading",
  flags: [{
    name: "out",
    short: "o",
    value: "PATH",
    refusesEmpty: true,
    common: true,
    help: "Write this file, or into this folder, only once it is whole; a final / makes the folder",
  }, {
    name: "continue",
    short: "C",
    common: true,
    help: "Keep the partial file when interrupted, and go on from it next time",
  }, { name: "no-clobber", help: "Refuse to replace a file" }],
};

/** `natsbridge download`. */
export const download: Command = {
  operands: "URL",
  about: "Fetches any link that upload prints, to stdout by default. A URL typed here needs no --allow-link.",
  groups: [DOWNLOADING, STORE, CONNECTION],
  unused: [
    UPLOADS_NOTHING,
    { flags: ["allow-link"], why: "here: a link that is typed is followed wherever it leads" },
    ...unusedByStore(({ operands }) => operands[0]),
  ],
  examples: [
    ["Save a link", 'natsbridge download "$link" -o report.pdf'],
    ["Go on where the last try stopped", 'natsbridge download "$link" -C -o downloads/'],
    ["Unpack one as it arrives", 'natsbridge download "$link" | tar x'],
  ],
  async run(args: Arguments, program: Program): Promise<void> {
    const typed = readLink(args);
    const out = args.text("out") ?? "-";
    for (const flag of ["continue", "no-clobber"]) {
      if (out === "-" && args.has(flag)) throw usage(`--${flag} needs a file or folder in --out`);
    }
    const stores = readEndpoints(args, program).stores();
    const url = await stores.fileBehind(typed);
    const name = safeFileName(percentDecode(new URL(url).pathname), WINDOWS_FILE_NAMES);
    const chunks = (kept?: Kept): Chunks => stores.download({ url, name, trusted: true, kept });
    if (out === "-") return await writeData(program.stdout, chunks());

    const slash = out.endsWith("/") || (WINDOWS_FILE_NAMES && out.endsWith("\\"));
    if (slash) {
      await Deno.mkdir(out, { recursive: true }).catch((cause) => Promise.reject(cannotWrite(out, cause)));
    }
    const isFolder = slash || (await Deno.stat(out).catch(() => undefined))?.isDirectory;
    const path = isFolder ? `${out}${slash ? "" : "/"}${name}` : out;
    if (isFolder && name !== nameInLink(url)) {
      program.stderr.warn(`${quote(nameInLink(url))} is saved as ${quote(name)}`);
    }
    const fillKeptPart: Filler = async (stem) => {
      const { KeptPart } = await import("../process/kept_part.ts");
      const part = new KeptPart(stem, sourceOf(url, stores));
      await part.fill(chunks, program.stderr);
      return { path: part.path, remove: () => part.remove() };
    };
    const replaced = await writeWhole(path, chunks(), program, {
      noClobber: args.has("no-clobber"),
      fill: args.has("continue") ? fillKeptPart : undefined,
    });
    if (replaced && isFolder) program.stderr.notice(`replaced ${path}`);
  },
};

/** A digest that is the same for every spelling of a link, whatever its login or signature. */
function sourceOf(url: string, stores: Stores): string {
  const { protocol, host, pathname, search } = new URL(url);
  const query = stores.isSigned(url) ? "" : search;
  return checksum(toBytes(`${protocol}//${host}${pathname}${query}`));
}

const DELETING: FlagGroup = {
  title: "Deleting",
  flags: [{
    name: "delete-token",
    value: "TOKEN",
    help: "The delete_token that upload --format json printed; not needed with the operator's token",
  }],
};

/** `natsbridge delete`. */
export const deleteLink: Command = {
  operands: "URL",
  about: "Removes an upload from its store, so that its link stops working. It fails if there is none.",
  groups: [DELETING, STORE, CONNECTION],
  unused: [UPLOADS_NOTHING, DOWNLOADS_NOTHING, ...unusedByStore(({ operands }) => operands[0])],
  examples: [[
    "Take back an upload",
    'natsbridge delete "$link" --delete-token "$token"',
  ]],
  async run(args: Arguments, program: Program): Promise<void> {
    const url = readLink(args);
    await readEndpoints(args, program).stores().delete(url, args.text("delete-token"));
  },
};
