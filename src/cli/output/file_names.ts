// The names of payloads' files, for `--out` and `--exec`.
import { quote } from "../../common/errors.ts";
import { type Reporter, SILENT } from "../../common/reporter.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { WINDOWS_FILE_NAMES } from "../../os/platform.ts";
import { safeFileName, splitExtension } from "../../payload/file_name.ts";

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
    const safe = safeFileName(wanted, WINDOWS_FILE_NAMES);
    const { name, created } = this.#createNumbered(safe, create);
    if (wanted !== dataname) this.#say(dataname, name, `it is now ${this.#tableFormat}`);
    if (safe !== wanted) this.#say(dataname, name, "its own name is not safe for a file");
    if (name !== safe) this.#say(dataname, name, "its name is taken");
    return created;
  }

  #createNumbered<T>(plain: string, create: (name: string) => T): { name: string; created: T } {
    if (this.#next.size >= REMEMBERED) this.#next.clear();
    // The plain name is always tried first, since its file may have been moved away.
    let name = plain;
    while (true) {
      try {
        return { name, created: create(name) };
      } catch (error) {
        if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
      }
      const [stem, extension] = splitExtension(plain);
      const count = this.#next.get(plain) ?? 1;
      this.#next.set(plain, count + 1);
      name = `${stem}-${count}${extension}`;
    }
  }

  #say(dataname: string, name: string, why: string): void {
    if (this.#said.has(why)) return;
    this.#said.add(why);
    this.#reporter.warn(`payload ${quote(dataname)} is saved as ${quote(name, 255)}, since ${why}`);
  }
}
