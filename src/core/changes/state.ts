// What has been sent of a folder. The file is a snapshot and then a journal: each line is a checksum and an update.
import { toBytes, toText } from "../../common/bytes.ts";
import { BridgeError, quote, reason, usage } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { readFile, writeAllSync } from "../../os/file_io.ts";
import { folderPrefixOf } from "../../os/platform.ts";
import { takeLock, writeWholeFile } from "../../os/whole_file.ts";
import { checksum } from "../../payload/checksum.ts";
import { splitLines } from "../../payload/lines.ts";

/** What the stream was last told of a file. */
export interface Entry {
  path: string;
  /** While the file has this stamp, it need not be read. Empty if it must be. */
  stamp: string;
  /** The version, null for a removal, or empty if it is not known what the stream has. */
  version: string | null;
}

/** A message that is about to be published, or may have been. */
export interface Intent extends Entry {
  id: string;
}

/** What tells a stream from a later one of its name: when it was made, and its last message at some moment. */
export interface StreamMark {
  name: string;
  created: string;
  seq: number;
  /** Left out where the server gives none. */
  time?: number;
}

/** Whom a state is for. */
export interface Owner {
  subject: string;
  /** The folder's real path. */
  folder: string;
}

/** One line of the file. */
interface Update {
  owner?: Owner;
  stream?: StreamMark;
  files?: Entry[];
  seq?: number;
  inFlight?: Intent[];
  unconfirmed?: Intent[];
  /** Ends the snapshot, which has this many lines before this one. */
  snapshotLines?: number;
}

/** What the state's path is followed by in the names of all its files. */
export const STATE_ENDINGS = ["", ".lock", ".new", ".damaged"];

const ENTRIES_A_LINE = 1000;
const CHECKSUM_LENGTH = 16;

function lineOf(update: Update): Uint8Array {
  const json = JSON.stringify(update);
  return toBytes(`${checksum(toBytes(json)).slice(0, CHECKSUM_LENGTH)} ${json}\n`);
}

function updateIn(line: Uint8Array): Update | undefined {
  const json = line.subarray(CHECKSUM_LENGTH + 1);
  const isWhole = toText(line.subarray(0, CHECKSUM_LENGTH)) === checksum(json).slice(0, CHECKSUM_LENGTH);
  return isWhole ? JSON.parse(toText(json)) : undefined;
}

export class State implements Disposable {
  /** The files that the stream has, or may have, by path. */
  readonly files: Map<string, Entry> = new Map();
  stream: StreamMark | undefined;
  /** Any message in flight is stored after this sequence number. */
  seq = 0;
  /** The messages whose acknowledgements have not been noted. */
  inFlight: Intent[] = [];
  /** Messages in flight that were later not found in the stream, by path. The same version goes under the same id. */
  readonly unconfirmed: Map<string, Intent> = new Map();
  /** Held unless the state is only read. */
  #lock: Deno.FsFile | undefined;
  #journal: Deno.FsFile | undefined;
  /** How many lines and entries follow the snapshot. */
  #journalSize = 0;

  private constructor(readonly path: string, private readonly owner: Owner) {}

  /** Reads a state, and keeps other senders from it. With `readOnly`, updates stay in memory. */
  static async open(path: string, owner: Owner, readOnly: boolean, reporter: Reporter): Promise<State> {
    const state = new State(path, owner);
    try {
      if (!readOnly) state.#takeLock();
      const found = await state.#load();
      if (found === "missing") reporter.notice(`there is no state in ${path} yet, so every file is sent`);
      if (found === "damaged") {
        reporter.warn(`the state in ${path} is damaged, so every file is sent again`);
        // It may be some other file, named by mistake.
        if (!readOnly) Deno.copyFileSync(path, `${path}.damaged`);
        state.#forgetVersions();
      }
      if (found === "whole" && state.#journalSize === 0) state.#openJournal();
      else await state.#writeSnapshot();
      return state;
    } catch (cause) {
      state[Symbol.dispose]();
      if (cause instanceof BridgeError) throw cause;
      throw usage(`cannot use the state in ${path}: ${reason(cause)}`, ANOTHER_STATE);
    }
  }

  /** Notes an update, which survives a kill. */
  note(update: Update): void {
    this.#apply(update);
    this.#journalSize += 1 + (update.files?.length ?? 0);
    if (this.#journal) this.#writing(() => writeAllSync(this.#journal!, lineOf(update)));
  }

  /** Notes the messages that are about to be published. That survives a power cut too. */
  intend(inFlight: Intent[]): void {
    this.note({ inFlight });
    this.#writing(() => this.#journal?.syncDataSync());
  }

  /** Starts again for a stream that has none of the files. */
  async startAgain(): Promise<void> {
    this.#forgetVersions();
    await this.#writeSnapshot();
  }

  /** Folds the journal into the snapshot, if it has more than `allowed` lines and entries. */
  async compact(allowed = 0): Promise<void> {
    if (this.#journalSize > allowed) await this.#writeSnapshot();
  }

  [Symbol.dispose](): void {
    this.#journal?.[Symbol.dispose]();
    this.#lock?.[Symbol.dispose]();
  }

  #takeLock(): void {
    Deno.mkdirSync(folderPrefixOf(this.path) || ".", { recursive: true, mode: 0o700 });
    this.#lock = Deno.openSync(`${this.path}.lock`, { create: true, write: true, mode: 0o600 });
    if (!takeLock(this.#lock)) throw usage(`another sender is running with the state in ${this.path}`);
  }

  async #load(): Promise<"whole" | "missing" | "damaged"> {
    let file: Deno.FsFile;
    try {
      file = Deno.openSync(this.path);
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return "missing";
      throw error;
    }
    if (!file.statSync().isFile) throw usage(`${this.path} is not a file, and cannot hold the state`);
    let hasSnapshot = false;
    let firstBadLine = Infinity;
    let lastLine = 0;
    for await (const lines of splitLines(readFile(file))) {
      for (const { bytes, number } of lines) {
        const update = updateIn(bytes);
        lastLine = number;
        if (hasSnapshot) this.#journalSize++;
        if (update) this.#apply(update);
        else firstBadLine = Math.min(firstBadLine, number);
        hasSnapshot ||= update?.snapshotLines === number - 1;
      }
    }
    // A kill can cut the journal's last line short. Nothing was done on the strength of that line.
    return hasSnapshot && firstBadLine >= lastLine ? "whole" : "damaged";
  }

  #apply({ owner, stream, files = [], seq, inFlight, unconfirmed = [] }: Update): void {
    if (owner && (owner.subject !== this.owner.subject || owner.folder !== this.owner.folder)) {
      const other = `${owner.folder} on the subject ${quote(owner.subject)}`;
      throw usage(`the state in ${this.path} is that of ${other}`, ANOTHER_STATE);
    }
    this.stream = stream ?? this.stream;
    this.seq = seq ?? this.seq;
    this.inFlight = inFlight ?? this.inFlight;
    for (const { path, stamp, version } of files) {
      if (version === null) this.files.delete(path);
      else this.files.set(path, { path, stamp, version });
    }
    for (const { path } of inFlight ?? []) this.unconfirmed.delete(path);
    for (const intent of unconfirmed) this.unconfirmed.set(intent.path, intent);
  }

  /** The paths stay, since a copy somewhere may still need to hear that one was removed. */
  #forgetVersions(): void {
    for (const { path } of [...this.files.values(), ...this.inFlight]) this.files.set(path, unknown(path));
    this.stream = undefined;
    this.seq = 0;
    this.inFlight = [];
    this.unconfirmed.clear();
  }

  async *#snapshot(): AsyncGenerator<Uint8Array> {
    const { owner, stream, seq, inFlight } = this;
    const files = [...this.files.values()];
    let snapshotLines = 1;
    yield lineOf({ owner });
    for (let start = 0; start < files.length; start += ENTRIES_A_LINE) {
      yield lineOf({ files: files.slice(start, start + ENTRIES_A_LINE) });
      snapshotLines++;
    }
    yield lineOf({ stream, seq, inFlight, unconfirmed: [...this.unconfirmed.values()], snapshotLines });
  }

  async #writeSnapshot(): Promise<void> {
    if (!this.#lock) return;
    this.#journal?.[Symbol.dispose]();
    const options = { name: () => `${this.path}.new`, mode: 0o600, overwrite: true };
    await writeWholeFile(this.path, this.#snapshot(), options).catch((cause) => {
      throw this.#unwritable(cause);
    });
    this.#journalSize = 0;
    this.#openJournal();
  }

  #openJournal(): void {
    if (this.#lock) this.#journal = Deno.openSync(this.path, { append: true });
  }

  #writing(write: () => void): void {
    try {
      write();
    } catch (cause) {
      throw this.#unwritable(cause);
    }
  }

  #unwritable(cause: unknown): BridgeError {
    return new BridgeError("other", `cannot write the state in ${this.path}: ${reason(cause)}`, { cause });
  }
}

const ANOTHER_STATE = phrase`Name another file with ${option("state")}.`;

/** The entry of a file of which the stream may have any version, or none. */
export function unknown(path: string): Entry {
  return { path, stamp: "", version: "" };
}
