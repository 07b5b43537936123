// `--out`: payloads as files and folders in a folder.
import { isKind } from "../../common/errors.ts";
import { syncFolder } from "../../os/file_io.ts";
import { takeFreeName, writePart } from "../../os/whole_file.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { attributesIn, restore } from "../../payload/folder/attributes.ts";
import { folderName } from "../../payload/file_name.ts";
import type { Saving } from "../flags/groups/receiving.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite } from "../process/whole_file.ts";
import { FileNames } from "./file_names.ts";

/** A payload that is whole and verified, under a hidden name. */
interface Staged {
  /** The name that it should have. */
  dataname: string;
  /** Puts it in its place, or throws `AlreadyExists`. */
  publish(to: string): void;
  /** Removes the hidden name. */
  remove(): void;
}

function hiddenPathIn(folder: string): string {
  return `${folder}/.natsbridge-${crypto.randomUUID()}.part`;
}

async function stageFile(
  opened: OpenMessage,
  payload: DecodedPayload,
  { folder, preserve }: Saving,
  program: Program,
): Promise<Staged> {
  const { path, remove } = await writePart(opened.render(payload), {
    name: () => hiddenPathIn(folder),
    atExit: (cleanup) => program.atExit(cleanup),
  });
  // A folder's attributes are not its archive's.
  const attributes = preserve && !isFolder(payload) ? attributesIn(payload.metadata) : {};
  return {
    dataname: payload.dataname,
    remove,
    publish(to: string): void {
      restore(path, attributes);
      takeFreeName(path, to);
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
  const extraction = new Extraction(hiddenPathIn(saving.folder), {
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
