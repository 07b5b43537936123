import { type Chunks, toBytes } from "../../common/bytes.ts";
import { quote, usage } from "../../common/errors.ts";
import { percentDecode } from "../../common/urls.ts";
import { WINDOWS_FILE_NAMES } from "../../os/platform.ts";
import { checksum } from "../../payload/checksum.ts";
import { safeFileName } from "../../payload/file_name.ts";
import type { Kept } from "../../store/resume.ts";
import type { Stores } from "../../store/stores.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { STORE, unusedByStore, UPLOADS_NOTHING } from "../flags/groups/store.ts";
import { nameInLink, readLink } from "../flags/link.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite, type Filler, writeWhole } from "../process/whole_file.ts";
import { writeData } from "../output/formats/format.ts";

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
export const command: Command = {
  operands: "URL",
  about: "Fetches any link that upload prints, to stdout by default. A URL typed here needs no --allow-link.",
  groups: [DOWNLOADING, STORE, CONNECTION],
  unused: [UPLOADS_NOTHING, {
    flags: ["allow-link"],
    why: "here: a link that is typed is followed wherever it leads",
  }, ...unusedByStore(({ operands }) => operands[0])],
  examples: [
    ["Save a link", 'natsbridge download "$link" -o report.pdf'],
    ["Go on where the last try stopped", 'natsbridge download "$link" -C -o downloads/'],
    ["Unpack one as it arrives", 'natsbridge download "$link" | tar x'],
  ],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const typed = readLink(args);
  const out = args.text("out") ?? "-";
  for (const flag of ["continue", "no-clobber"]) {
    if (out === "-" && args.has(flag)) throw usage(`--${flag} needs a file or folder in --out`);
  }
  const stores = readEndpoints(args, program).stores();
  const url = await stores.fileBehind(typed);
  const name = safeFileName(percentDecode(new URL(url).pathname), WINDOWS_FILE_NAMES);
  const download = (kept?: Kept): Chunks => stores.download({ url, name, trusted: true, kept });
  if (out === "-") return await writeData(program.stdout, download());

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
    await part.fill(download, program.stderr);
    return { path: part.path, remove: () => part.remove() };
  };
  const replaced = await writeWhole(path, download(), program, {
    noClobber: args.has("no-clobber"),
    fill: args.has("continue") ? fillKeptPart : undefined,
  });
  if (replaced && isFolder) program.stderr.notice(`replaced ${path}`);
}

/** Stands for a link, whatever its login or signature. */
function sourceOf(url: string, stores: Stores): string {
  const { protocol, host, pathname, search } = new URL(url);
  const query = stores.traitsOfLink(url)?.signedLinks ? "" : search;
  return checksum(toBytes(`${protocol}//${host}${pathname}${query}`));
}
