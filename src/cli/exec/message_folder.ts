import { lstatSync } from "node:fs";
import { isOutOfDescriptors, reason } from "../../common/errors.ts";
import { pause } from "../../common/wait.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { writeAllSync } from "../../os/file_io.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { FileNames } from "../output/file_names.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite } from "../process/whole_file.ts";

/** How often, and how many milliseconds apart, a removal is tried while no descriptor is free. */
const REMOVAL_TRIES = 20;
const REMOVAL_INTERVAL = 50;

/** For `catch`, around what makes or fills such a folder. */
export function failedToWrite(cause: unknown): never {
  throw cannotWrite("a temporary file", cause);
}

/** The temporary folder of one run of `--exec`, or one job of `--worker`. */
export class MessageFolder {
  /** Its path. */
  readonly path: string = Deno.makeTempDirSync({ prefix: "natsbridge-" });
  #made: string[] = [this.path];
  #program: Program;
  #forget: () => void;

  /** Makes the folder, which goes at exit at the latest. */
  constructor(program: Program) {
    this.#program = program;
    this.#forget = program.atExit(() => this.#removeNow());
  }

  /** Makes a folder in it. */
  makeFolder(name: string): void {
    Deno.mkdirSync(`${this.path}/${name}`);
    this.#made.push(`${this.path}/${name}`);
  }

  /** Makes a file in it, which must be new. */
  createFile(name: string): Deno.FsFile {
    const file = Deno.openSync(`${this.path}/${name}`, { createNew: true, write: true });
    this.#made.push(`${this.path}/${name}`);
    return file;
  }

  /** Saves payloads in its folder `payloads`, with the exact cells of any table, and gives their paths. */
  async save(
    opened: OpenMessage,
    payloads: readonly DecodedPayload[],
    tableFormat: string,
  ): Promise<Map<DecodedPayload, string>> {
    const names = new FileNames(tableFormat, this.#program.stderr);
    const paths = new Map<DecodedPayload, string>();
    this.makeFolder("payloads");
    for (const payload of payloads) {
      using file = names.claim(payload, (name) => {
        paths.set(payload, `${this.path}/payloads/${name}`);
        return this.createFile(`payloads/${name}`);
      });
      const body = opened.render(payload, true);
      if (body instanceof Uint8Array) writeAllSync(file, body);
      else await writeChunks(file, body);
    }
    return paths;
  }

  /** Removes it, or warns that it stays. */
  async remove(): Promise<void> {
    for (let tries = 1; this.#made.length > 0; tries++) {
      try {
        this.#removeNow();
      } catch (error) {
        if (!isOutOfDescriptors(error) || tries === REMOVAL_TRIES) {
          this.#program.stderr.warn(`cannot remove ${this.path}: ${reason(error)}`);
          break;
        }
        await pause(REMOVAL_INTERVAL);
      }
    }
    this.#forget();
  }

  #removeNow(): void {
    if (this.#made.length === 0) return;
    try {
      Deno.removeSync(this.path, { recursive: true });
    } catch (error) {
      if (isOutOfDescriptors(error)) this.#removeByName(error);
      else if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
    this.#made = [];
  }

  /** This takes no descriptor. It throws `shortage` if the command has changed the folder. */
  #removeByName(shortage: unknown): void {
    const present = this.#made.filter((path) => lstatSync(path, { throwIfNoEntry: false }));
    // A link in place of a folder would lead to somebody else's files.
    if (present.some((path) => lstatSync(path).isSymbolicLink())) throw shortage;
    try {
      for (const path of present.toReversed()) Deno.removeSync(path);
    } catch {
      throw shortage;
    }
  }
}
