// The command line's inputs as payloads.
import { type Chunks, toBytes } from "../../common/bytes.ts";
import { quote, usage } from "../../common/errors.ts";
import { pathParts } from "../../os/paths.ts";
import type { Spool } from "../../os/spool.ts";
import { folderName, splitExtension } from "../../payload/file_name.ts";
import type { FolderArchive } from "../../payload/folder/archive.ts";
import { attributeMetadata } from "../../payload/folder/attributes.ts";
import { bodyOf, type Payload } from "../../payload/source.ts";
import { asUtf8 } from "../../payload/text.ts";
import { didYouMean } from "../flags/arguments.ts";
import type { Input, PayloadOptions } from "../flags/groups/payloads.ts";
import type { Program } from "../process/program.ts";
import { inputFile, statOf } from "./input_file.ts";

/** A folder as the payload `NAME.tar`. If the payload is renamed, so is the folder in the archive. */
function folderPayload(
  path: string,
  metadata: Payload["metadata"],
  exclude: readonly string[],
  program: Program,
): Payload {
  const typed = pathParts(path).at(-1);
  const name = typed === "." || typed === ".." ? pathParts(Deno.realPathSync(path)).at(-1) : typed;
  let archive: FolderArchive | undefined;
  const payload: Payload = {
    dataname: `${name ?? "root"}.tar`,
    fileName: path,
    type: "binary",
    metadata: { ...metadata, content_type: "application/x-tar", folder: true },
    source: {
      repeatable: true,
      get estimate(): number | undefined {
        return archive?.estimate;
      },
      async *open(): Chunks {
        const { FolderArchive } = await import("../../payload/folder/archive.ts");
        archive ??= new FolderArchive(path, exclude, program.abort, program.stderr);
        yield* archive.read(folderName(payload.dataname));
      },
    },
  };
  return payload;
}

type PathOptions = Pick<PayloadOptions, "name" | "exclude">;

/** The payload for a file or a folder. `-` is stdin, which is called `name`, and may turn out to be text. */
export function filePayload(
  path: string,
  { name: stdinName, exclude }: PathOptions,
  program: Program,
): Payload {
  if (path === "-") return { dataname: stdinName, mayBeText: true, source: inputFile(path, program) };
  const info = statOf(path);
  const metadata = info.isFile || info.isDirectory ? attributeMetadata(info) : undefined;
  if (info.isDirectory) return folderPayload(path, metadata, exclude, program);
  const dataname = pathParts(path).at(-1)!;
  return { dataname, fileName: path, metadata, source: inputFile(path, program) };
}

function payloadFor(input: Input, options: PathOptions, program: Program): Payload {
  if ("text" in input) return { dataname: input.name, type: input.type, source: toBytes(input.text) };
  const { name, path, type } = input;
  const payload = filePayload(path, options, program);
  const own = type === "table" && path !== "-" ? splitExtension(payload.dataname)[0] : payload.dataname;
  return Object.assign(payload, { dataname: name ?? own, type: type ?? payload.type });
}

/** The payloads of the inputs, or of stdin if there are none. They are not converted yet. */
export function openPayloads(options: PayloadOptions, program: Program): Payload[] {
  const inputs = options.inputs.length > 0 ? options.inputs : [{ path: "-" }];
  const payloads = inputs.map((input) => payloadFor(input, options, program));
  const names = payloads.map(({ dataname }) => dataname);
  for (const { flag, name } of options.labels) {
    if (name === undefined || names.includes(name)) continue;
    throw usage(`--${flag} names ${quote(name)}, and no payload has that name`, didYouMean(name, names));
  }
  const folders = payloads.filter(({ metadata }) => metadata?.folder);
  warnOfUnusedExclude(options, payloads, program);
  label(payloads, options.labels);
  const mistyped = folders.find(({ type }) => type !== "binary");
  if (mistyped) throw usage(`${mistyped.fileName} is a folder, which cannot be sent as ${mistyped.type}`);
  return payloads;
}

export function warnOfUnusedExclude(
  { exclude }: PathOptions,
  payloads: Payload[],
  { stderr }: Program,
): void {
  if (exclude.length === 0 || payloads.some(({ metadata }) => metadata?.folder)) return;
  stderr.warn("--exclude has no effect: no payload is a folder");
}

/** Applies `--type` and `--payload-meta`. */
export function label(payloads: Payload[], labels: PayloadOptions["labels"]): Payload[] {
  for (const { name, type, metadata } of labels) {
    for (const payload of payloads.filter(({ dataname }) => dataname === (name ?? dataname))) {
      payload.type = type ?? payload.type;
      if (metadata) payload.metadata = { ...payload.metadata, ...metadata };
    }
  }
  return payloads;
}

/**
 * Gives each payload the form that its type has on the wire: UTF-8 for a dictionary, Arrow for a table. Temporary
 * copies are added to `spools`, for a caller that outlives the message to close.
 */
export async function convertAll(
  payloads: Payload[],
  options: PayloadOptions,
  program: Program,
  spools: Spool[] = [],
): Promise<Payload[]> {
  const converted: Payload[] = [];
  for (const payload of payloads) {
    const { type, source, fileName, mayBeText } = payload;
    // An argument has been decoded by the runtime.
    const encoding = fileName !== undefined || mayBeText ? options.encoding : undefined;
    const isText = type === "text" || (type === undefined && mayBeText);
    if (type === "table") {
      const { asTable } = await import("./tables.ts");
      converted.push(await asTable(payload, await options.table(), spools, program));
    } else if (type === "dictionary" || (isText && encoding)) {
      const repeatable = source instanceof Uint8Array || source.repeatable;
      converted.push({ ...payload, source: { repeatable, open: () => asUtf8(bodyOf(source), encoding) } });
    } else converted.push(payload);
  }
  return converted;
}
