import { isOutOfDescriptors, reason } from "../../common/errors.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { writeAllSync } from "../../os/file_io.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { FileNames } from "../output/file_names.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite } from "../process/whole_file.ts";

const PREFIX = "natsbridge-";

/** For `catch`, around what makes or fills temporary files. */
export function failedToWrite(cause: unknown): never {
  throw cannotWrite("a temporary file", cause);
}

/**
 * The temporary files and folders of one run of `--exec`, or one job of `--worker`. Only this user may read them.
 * None is ever used for a second message, since a process that a command has left behind may still have it open.
 */
export class MessageFiles {
  #paths: string[] = [];
  #program: Program;
  #forgetAtExit: () => void;

  constructor(program: Program) {
    this.#program = program;
    this.#forgetAtExit = program.atExit(() => this.#remove());
  }

  /** Makes an empty folder, and gives its path. */
  makeFolder(): string {
    const path = Deno.makeTempDirSync({ prefix: PREFIX });
    this.#paths.push(path);
    return path;
  }

  /** Makes a file of JSON, and gives its path. */
  writeJson(json: string): string {
    const path = Deno.makeTempFileSync({ prefix: PREFIX, suffix: ".json" });
    this.#paths.push(path);
    // Appending spares a truncation, after which ext4 would write the file to the disk at once.
    Deno.writeTextFileSync(path, `${json}\n`, { append: true });
    return path;
  }

  /** Saves payloads in a new folder, with the exact cells of any table. */
  async save(
    opened: OpenMessage,
    payloads: readonly DecodedPayload[],
    tableFormat: string,
  ): Promise<{ folder: string; paths: Map<DecodedPayload, string> }> {
    const folder = this.makeFolder();
    const names = new FileNames(tableFormat, this.#program.stderr);
    const paths = new Map<DecodedPayload, string>();
    for (const payload of payloads) {
      using file = names.claim(payload, (name) => {
        paths.set(payload, `${folder}/${name}`);
        return Deno.openSync(`${folder}/${name}`, { createNew: true, write: true });
      });
      const body = opened.render(payload, true);
      if (body instanceof Uint8Array) writeAllSync(file, body);
      else await writeChunks(file, body);
    }
    return { folder, paths };
  }

  /** Removes them all, or warns of one that stays. */
  [Symbol.dispose](): void {
    this.#remove();
    if (this.#paths.length === 0) this.#forgetAtExit();
  }

  /** Removing a folder takes a descriptor. If none is free, the folder is left until the exit. */
  #remove(): void {
    for (const path of this.#paths.splice(0)) {
      try {
        Deno.removeSync(path, { recursive: true });
      } catch (error) {
        if (isOutOfDescriptors(error)) this.#paths.push(path);
        else if (!(error instanceof Deno.errors.NotFound)) {
          this.#program.stderr.warn(`cannot remove ${path}: ${reason(error)}`);
        }
      }
    }
  }
}
