import { isOutOfDescriptors, reason } from "../../common/errors.ts";
import { after, pause } from "../../common/wait.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { writeAllSync } from "../../os/file_io.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { FileNames } from "../output/file_names.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite } from "../process/whole_file.ts";

const PREFIX = "natsbridge-";
/** How often, and how many milliseconds apart, a removal is tried while no descriptor is free. */
const REMOVAL_TRIES = 40;
const REMOVAL_INTERVAL = 50;

/** Emptied folders that the next message may take, each with the function that calls off its removal. */
const spares = new Map<MessageFolder, () => void>();

/** For `catch`, around what makes or fills such a folder. */
export function failedToWrite(cause: unknown): never {
  throw cannotWrite("a temporary file", cause);
}

/** Removes everything in a folder, but for the entry named `kept`. */
function empty(folder: string, kept?: string): void {
  for (const { name } of [...Deno.readDirSync(folder)]) {
    if (name !== kept) Deno.removeSync(`${folder}/${name}`, { recursive: true });
  }
}

/** The temporary folder of one run of `--exec`, or one job of `--worker`. The payloads are in its folder `payloads`. */
export class MessageFolder {
  path: string = Deno.makeTempDirSync({ prefix: PREFIX });
  #program: Program;
  #forgetAtExit: () => void;
  #modesWhenMade = "";

  /** An empty folder, which goes at exit at the latest. */
  static async take(program: Program): Promise<MessageFolder> {
    for (const [spare, cancelRemoval] of spares) {
      spares.delete(spare);
      cancelRemoval();
      return spare;
    }
    let folder: MessageFolder | undefined;
    try {
      folder = new MessageFolder(program);
      Deno.mkdirSync(`${folder.path}/payloads`);
      folder.#modesWhenMade = folder.#modes();
      return folder;
    } catch (cause) {
      await folder?.remove();
      failedToWrite(cause);
    }
  }

  private constructor(program: Program) {
    this.#program = program;
    this.#forgetAtExit = program.atExit(() => this.#removeNow());
  }

  /** The kinds and permissions of the two folders. A command can change those, or put a link in a folder's place. */
  #modes(): string {
    const infos = [this.path, `${this.path}/payloads`].map((path) => Deno.lstatSync(path));
    return infos.map(({ isDirectory, mode }) => `${isDirectory} ${mode}`).join();
  }

  /** Makes a file in the folder. The file must be new. */
  createFile(name: string): Deno.FsFile {
    return Deno.openSync(`${this.path}/${name}`, { createNew: true, write: true });
  }

  /** Saves payloads, with the exact cells of any table, and gives their paths. */
  async save(
    opened: OpenMessage,
    payloads: readonly DecodedPayload[],
    tableFormat: string,
  ): Promise<Map<DecodedPayload, string>> {
    const names = new FileNames(tableFormat, this.#program.stderr);
    const paths = new Map<DecodedPayload, string>();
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

  /**
   * Empties the folder for a message that is already waiting, and removes it if none is. Making and removing folders
   * costs ten times what files do. The folder gets a new name, so the paths that the last command was given lead nowhere.
   */
  async passOn(): Promise<void> {
    try {
      if (this.#modes() !== this.#modesWhenMade) return await this.remove();
      empty(`${this.path}/payloads`);
      empty(this.path, "payloads");
      const renamed = this.path.slice(0, this.path.lastIndexOf(PREFIX)) + PREFIX + crypto.randomUUID();
      Deno.renameSync(this.path, renamed);
      this.path = renamed;
    } catch {
      return await this.remove();
    }
    spares.set(this, after(0, () => this.remove()));
  }

  /** Removes the folder, or warns that it stays. */
  async remove(): Promise<void> {
    spares.delete(this);
    for (let tries = 1;; tries++) {
      try {
        this.#removeNow();
        break;
      } catch (error) {
        if (!isOutOfDescriptors(error) || tries === REMOVAL_TRIES) {
          this.#program.stderr.warn(`cannot remove ${this.path}: ${reason(error)}`);
          break;
        }
        await pause(REMOVAL_INTERVAL);
      }
    }
    this.#forgetAtExit();
  }

  #removeNow(): void {
    try {
      Deno.removeSync(this.path, { recursive: true });
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }
}
