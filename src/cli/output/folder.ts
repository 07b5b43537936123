// `--out`: payloads as files and folders in a folder.
import { isKind, quote } from "../../common/errors.ts";
import { syncFolder } from "../../os/file_io.ts";
import { type Reporter, SILENT } from "../../common/reporter.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { safeFileName, splitExtension } from "../../payload/file_name.ts";
import { attributesIn, restore } from "../../payload/folder/attributes.ts";
import { folderName } from "../../payload/folder/name.ts";
import type { Saving } from "../flags/groups/receiving.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite, writeUnpublished } from "../process/whole_file.ts";

/** Names whose last counter is remembered, so that the thousandth `message` takes one try and not a thousand. */
const REMEMBERED = 10_000;

/** Finds each payload a safe name that is not taken: `a.png`, then `a-1.png`. */
export class FileNames {
  #next = new Map<string, number>();
  #tableFormat: string;
  #reporter: Reporter;
  #said = new Set<string>();

  /** `tableFormat` is what tables are written as. `reporter` hears of the first change of each kind. */
  constructor(tableFormat: string, reporter: Reporter = SILENT) {
    this.#tableFormat = tableFormat;
    this.#reporter = reporter;
  }

  /** Calls `create` with one name after another, until it does not fail for the name being taken. */
  claim<T>({ dataname, payload_type }: DecodedPayload, create: (name: string) => T): T {
    const converted = payload_type === "table" && this.#tableFormat !== "arrow";
    const wanted = converted
      ? dataname.replace(/\.(?:arrows?|feather|ipc)$/i, `.${this.#tableFormat}`)
      : dataname;
    const name = safeFileName(wanted, Deno.build.os === "windows");
    const [stem, extension] = splitExtension(name);
    if (this.#next.size >= REMEMBERED) this.#next.clear();
    const attempt = (count: number): { made: T; as: string } | undefined => {
      const as = count === 0 ? name : `${stem}-${count}${extension}`;
      try {
        return { made: create(as), as };
      } catch (error) {
        if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
      }
    };
    // The plain name is always tried first, since its file may have been moved away.
    let result = attempt(0);
    for (let count = this.#next.get(name) ?? 1; !result; this.#next.set(name, count)) {
      result = attempt(count++);
    }
    if (wanted !== dataname) this.#say(dataname, result.as, `it is now ${this.#tableFormat}`);
    if (name !== wanted) this.#say(dataname, result.as, "its own name is not safe for a file");
    if (result.as !== name) this.#say(dataname, result.as, "its name is taken");
    return result.made;
  }

  #say(dataname: string, name: string, why: string): void {
    if (this.#said.has(why)) return;
    this.#said.add(why);
    this.#reporter.warn(`payload ${quote(dataname)} is saved as ${quote(name, 255)}, since ${why}`);
  }
}

/** Gives `from` the name `to` unless something has it, a symbolic link included. */
function publish(from: string, to: string): void {
  try {
    Deno.linkSync(from, to);
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) throw error;
    // A file system without hard links, such as FAT.
    Deno.openSync(to, { createNew: true, write: true }).close();
    Deno.renameSync(from, to);
  }
}

/** A payload that is whole and verified, under a hidden name. */
interface Staged {
  /** The name that it should have. */
  dataname: string;
  /** Puts it in its place, or throws `AlreadyExists`. */
  publish(to: string): void;
  /** Removes the hidden name. */
  remove(): void;
}

async function stageFile(
  opened: OpenMessage,
  payload: DecodedPayload,
  { folder, preserve }: Saving,
  program: Program,
): Promise<Staged> {
  const { path, remove } = await writeUnpublished(folder, opened.render(payload), program);
  // A folder's attributes are not its archive's.
  const attributes = preserve && !isFolder(payload) ? attributesIn(payload.metadata) : {};
  return {
    dataname: payload.dataname,
    remove,
    publish(to: string): void {
      restore(path, attributes);
      publish(path, to);
    },
  };
}

async function stageFolder(
  opened: OpenMessage,
  payload: DecodedPayload,
  saving: Saving,
  program: Program,
): Promise<Staged> {
  const { Extraction } = await import("../../payload/folder/extraction.ts");
  const extraction = new Extraction(`${saving.folder}/.natsbridge-${crypto.randomUUID()}.part`, {
    ...saving,
    // The acknowledgement gives up the only other copy.
    sync: Boolean(opened.received.message.lease),
    signal: program.abort,
    reporter: program.stderr,
  });
  const remove = program.atExit(() => extraction.remove());
  const dataname = folderName(payload.dataname);
  try {
    await extraction.fill(opened.open(payload), dataname);
  } catch (error) {
    remove();
    throw error;
  }
  return { dataname, remove, publish: (to) => extraction.publish(to) };
}

/** `--payload-meta` can mark an archive as a folder, and gives only text. */
function isFolder({ metadata }: DecodedPayload): boolean {
  return metadata.folder === true || metadata.folder === "true";
}

/** Why `--unpack` or `--preserve` does nothing for a payload, if the user would expect it to. */
function noEffectOn(payload: DecodedPayload, { unpack, preserve }: Saving): string | undefined {
  if (isFolder(payload)) {
    return preserve && !unpack ? "--preserve has no effect on a folder without --unpack" : undefined;
  }
  if (unpack && /\.(?:tar|tar\.\w+|tgz|zip)$/i.test(payload.dataname)) {
    return "--unpack has no effect on an archive that was not sent as a folder, which is saved as it is";
  }
  const { mode, mtime } = payload.metadata;
  const isBare = preserve && mode === undefined && mtime === undefined;
  return isBare
    ? "--preserve has no effect on a payload that has no mode or mtime in its metadata"
    : undefined;
}

/** Makes the folder, and returns the function that saves a message's payloads in it. */
export function folderSaver(
  saving: Saving,
  tableFormat: string,
  program: Program,
): (opened: OpenMessage) => Promise<void> {
  const folder = saving.folder.replace(/(?<=.)\/+$/, "");
  const names = new FileNames(tableFormat, program.stderr);
  try {
    Deno.mkdirSync(folder, { recursive: true });
  } catch (cause) {
    throw cannotWrite(`to ${folder}`, cause);
  }
  return async (opened) => {
    const written = new Map<DecodedPayload, Staged>();
    let failure: unknown;
    try {
      for (const payload of opened.available) {
        const noEffect = noEffectOn(payload, saving);
        if (noEffect) program.stderr.warn(noEffect);
        try {
          const stage = saving.unpack && isFolder(payload) ? stageFolder : stageFile;
          written.set(payload, await stage(opened, payload, saving, program));
        } catch (error) {
          // A message that will come again is saved whole or not at all. Any other keeps what it can.
          if (opened.received.message.lease || !isKind(error, "data", "store")) throw error;
          failure ??= error;
        }
      }
      for (const [payload, file] of written) {
        names.claim({ ...payload, dataname: file.dataname }, (name) => {
          file.publish(`${folder}/${name}`);
          opened.setPath(payload, `${folder}/${name}`);
        });
        file.remove();
        program.stderr.trace?.(opened.received.fields.correlation_id, `saved ${opened.pathOf(payload)}`);
      }
      await syncFolder(folder);
    } catch (cause) {
      throw cannotWrite(`to ${folder}`, cause);
    } finally {
      for (const file of written.values()) file.remove();
    }
    if (failure) throw failure;
  };
}
