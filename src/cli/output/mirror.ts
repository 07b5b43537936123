// `--out` with `--mirror`: each message replaces or removes the file at its own path.
import { chunksOf } from "../../common/bytes.ts";
import { hintOf, isCausedBy, isKind, messageOf, Outage, quote } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import type { Progress } from "../../common/reporter.ts";
import { formatSize, plural } from "../../common/units.ts";
import { Fatal } from "../../core/consume.ts";
import { Turns } from "../../core/mirror/order.ts";
import { LaterVersions, type MirroredStream, type Version, versionIn } from "../../core/mirror/versions.ts";
import type { Opener, OpenMessage } from "../../core/open_message.ts";
import { Abandoned } from "../../core/outages.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { type Message, placeOf } from "../../nats/message.ts";
import type { Part } from "../../os/whole_file.ts";
import { attributesIn } from "../../payload/folder/attributes.ts";
import { Tree } from "../../payload/folder/tree.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite } from "../process/whole_file.ts";

/** The error that ends a mirror at a message that it cannot save. */
function stopAt(message: Message, error: unknown): unknown {
  if (!isKind(error, "data", "store", "other") || isCausedBy(error, Outage)) return error;
  const passOver = message.stored &&
    `To do without this message, give --from-seq ${message.stored.seq + 1} to \`durable reset\`, or to ` +
      "a replay without --durable.";
  return new Fatal(error.kind, phrase`the mirror stops at ${placeOf(message)}: ${messageOf(error)}`, {
    cause: error,
    hint: hintOf(error) ?? passOver,
  });
}

/** Keeps a folder the same as the one whose changes the messages are. */
export class Mirror {
  /** The source must go through this, and it must hear of each message that is settled. */
  readonly turns: Turns = new Turns(stopAt);
  #tree: Tree;
  #folder: string;
  #open: Opener;
  #program: Program;
  #stream: (MirroredStream & { later: LaterVersions }) | undefined;
  #tally = { files: 0, bytes: 0, removals: 0 };
  #progress: Progress | undefined;

  constructor(folder: string, open: Opener, program: Program) {
    this.#folder = folder.replace(/\/+$/, "");
    this.#open = open;
    this.#program = program;
    try {
      this.#tree = new Tree(folder, (cleanup) => program.atExit(cleanup));
    } catch (cause) {
      throw cannotWrite(`to ${folder}`, cause);
    }
  }

  /** The folder's path, without symbolic links. */
  get root(): string {
    return this.#tree.root;
  }

  /** Says which stream the messages come from, so that versions which it has replaced can be passed over. */
  readsFrom(stream: MirroredStream): void {
    this.#stream = { ...stream, later: new LaterVersions(stream.read, this.#open, this.#program.abort) };
  }

  /** Applies a message, after all earlier ones. It gives false for one that is passed over. */
  async save(opened: OpenMessage): Promise<boolean> {
    const { message } = opened.received;
    this.#progress ??= this.#program.stderr.progress?.(() => `↓ ${plural(this.#tally.files, "file")}`);
    let version: Version | undefined;
    try {
      version = versionIn(opened);
      const applied = version !== undefined && await this.#apply(opened, version);
      if (!applied) this.turns.done(message);
      return applied;
    } catch (error) {
      if (error instanceof Abandoned) throw error;
      // Of several failures, the first in the stream is the one to report.
      await this.turns.wait(message);
      throw stopAt(message, cannotWrite(quote(`${this.#folder}/${version?.path}`, 200), error));
    }
  }

  /** Ends the progress line, and sums up. */
  ended(): void {
    const { files, bytes, removals } = this.#tally;
    this.#progress?.end();
    if (files + removals === 0) return;
    this.#program.aside(`saved ${plural(files, "file")} (${formatSize(bytes)}), and removed ${removals}`);
  }

  async #apply(opened: OpenMessage, { path, payload }: Version): Promise<boolean> {
    const { message } = opened.received;
    const seq = message.stored?.seq ?? 0;
    const stream = this.#stream;
    const mayBeOlder = this.#tree.isTaken(path) && stream && seq < stream.savedUpTo;
    if (mayBeOlder && await stream.later.supersede(path, seq, stream.savedUpTo)) return false;

    let part: Part | undefined;
    try {
      part = payload && await this.#stage(opened, payload);
    } catch (error) {
      // An old version's link may have expired or been pruned. The copy can do without it.
      const isLost = isKind(error, "data", "store") && !isCausedBy(error, Outage);
      if (isLost && stream && await stream.later.supersede(path, seq, await stream.end())) return false;
      throw error;
    }

    let changed: string[];
    try {
      await this.turns.wait(message);
      changed = part ? this.#tree.put(part, path) : this.#tree.remove(path);
    } finally {
      part?.remove();
    }
    this.turns.done(message);
    await this.#tree.sync(changed);
    if (payload) opened.setPath(payload, `${this.#folder}/${path}`);
    this.#tally[payload ? "files" : "removals"]++;
    return true;
  }

  #stage(opened: OpenMessage, payload: DecodedPayload): Promise<Part> {
    return this.#tree.stage(this.#counted(opened, payload), attributesIn(payload.metadata));
  }

  async *#counted(opened: OpenMessage, payload: DecodedPayload): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunksOf(opened.open(payload))) {
      this.#tally.bytes += chunk.length;
      this.#progress?.advance(chunk.length, undefined);
      yield chunk;
    }
  }
}
