// `pub --changes`: comparing a folder with its state, once or again and again, and choosing what is ready to go.
import { toBytes } from "../../common/bytes.ts";
import { BridgeError, isCausedBy, isKind, messageOf, Outage, reason } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { plural } from "../../common/units.ts";
import { backoffDelay, pause } from "../../common/wait.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { streamIdOf } from "../../jetstream/stream_id.ts";
import { findStream, noStreamHolds, streamsHolding } from "../../jetstream/streams.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { pathParts } from "../../os/paths.ts";
import { folderPrefixOf } from "../../os/platform.ts";
import { checksum } from "../../payload/checksum.ts";
import { excluderFor } from "../../payload/folder/archive.ts";
import type { Endpoints } from "../endpoints.ts";
import { catchUp } from "./catch_up.ts";
import type { Template } from "./outbox.ts";
import { type Excluded, Scan } from "./scan.ts";
import { type Candidate, sendChanges } from "./send.ts";
import { State, STATE_ENDINGS } from "./state.ts";
import { Changed, VersionReader } from "./version.ts";

/** The least and the usual milliseconds between two scans. A share gives no events, so a follower has to look. */
const SHORTEST_INTERVAL = 100;
const USUAL_INTERVAL = 1000;
/** A follower rests at least this many times as long as a scan takes. */
const REST_FACTOR = 4;
/** A follower's waits after a fault of the broker, the store or the folder. */
const RETRIES = { maxRetries: Infinity, baseDelay: 1000, maxDelay: 15_000 };
/** Milliseconds until a follower tries a file again that has failed, and has not changed since. */
const FILE_RETRY_DELAY = 60_000;
/** How often a single run waits for young files. The second time is for those that were just being finished. */
const WAITS = 2;
const REMEMBERED_TEXTS = 100_000;

export interface ChangesOptions {
  template: Template;
  /** The folder's real path. */
  folder: string;
  /** Patterns as in `.gitignore`. */
  exclude: readonly string[];
  /** Milliseconds for which a file must have been unchanged. */
  settle: number;
  /** Also send removals. */
  removals: boolean;
  /** The state's file, or the folder of the states that are named after their stream, subject and folder. */
  state: { file: string } | { folder: string };
  /** After this, nothing new is begun. */
  stop: AbortSignal;
  /** Ends work in progress. */
  signal: AbortSignal;
  /** Hears of a failure after which the work goes on. */
  fail(error: BridgeError): void;
  /** Hears, in words, of what was stored. */
  stored(receipt: string): void;
}

/** A message that would be sent. */
export interface Change {
  action: "send" | "remove";
  path: string;
  size: number | null;
}

/** The folder is missing or empty, as an unmounted share is. */
class FolderAway extends BridgeError {}

/** True for a fault that a follower waits out. */
function mayPass(error: unknown): boolean {
  if (error instanceof FolderAway || isCausedBy(error, Outage)) return true;
  return isKind(error, "broker", "timeout") && !isCausedBy(error, PermissionRefused);
}

/** The paths of a state's files below `folder`, in case they lie there. */
function ownFiles(statePath: string, folder: string): string[] {
  const prefix = folderPrefixOf(statePath);
  let parts: string[];
  try {
    parts = pathParts(Deno.realPathSync(prefix || "."));
  } catch {
    return [];
  }
  const top = pathParts(folder);
  if (!top.every((part, index) => part === parts[index])) return [];
  const path = [...parts.slice(top.length), statePath.slice(prefix.length)].join("/");
  return STATE_ENDINGS.map((ending) => path + ending);
}

export class ChangeSender implements Disposable {
  #js!: JetStream;
  #state: State | undefined;
  /** The files that differ from the state and have not gone yet, by path. */
  #waiting = new Map<string, Candidate>();
  /** The failures and warnings that have been told, since every scan meets them again. */
  #told = new Set<string>();

  constructor(private readonly endpoints: Endpoints, private readonly options: ChangesOptions) {}

  /** Sends what has changed. Files that are too young are waited for, but not for ever. */
  async once(): Promise<void> {
    const { settle, stop, folder } = this.options;
    await this.#catchUp();
    await this.#sendSettled(await this.#scan(true));
    for (let waits = 0; waits < WAITS && this.#waiting.size > 0; waits++) {
      const young = new Set(this.#waiting.keys());
      const latest = [...this.#waiting.values()].reduce((time, file) => Math.max(time, file.quietSince), 0);
      this.endpoints.reporter.notice(`waiting for ${plural(young.size, "file")} to settle`);
      // A timer may fire a moment early.
      while (Date.now() < latest + settle && !stop.aborted) await pause(latest + settle - Date.now(), stop);
      stop.throwIfAborted();
      await this.#scan(true);
      // What has appeared meanwhile belongs to the next run.
      for (const path of this.#waiting.keys()) if (!young.has(path)) this.#waiting.delete(path);
      await this.#sendSettled([]);
    }
    await this.#state!.compact();
    stop.throwIfAborted();
    for (const path of this.#waiting.keys()) {
      this.#fail(new BridgeError("data", `${folder}/${path} keeps changing, and is left for the next run`));
    }
  }

  /** Sends changes until it is stopped. What fails at the start is thrown, and later faults are waited out. */
  async follow(): Promise<void> {
    const { settle, stop } = this.options;
    const { reporter } = this.endpoints;
    const interval = Math.max(SHORTEST_INTERVAL, Math.min(settle, USUAL_INTERVAL));
    let hasStarted = false;
    let retries = 0;
    let lastFault: string | undefined;
    while (!stop.aborted) {
      try {
        await this.#catchUp();
        const began = performance.now();
        const removed = await this.#scan(false);
        const rest = Math.max(interval, REST_FACTOR * (performance.now() - began));
        hasStarted = true;
        await this.#sendSettled(removed, FILE_RETRY_DELAY);
        await this.#state!.compact(this.#state!.files.size + 1000);
        if (lastFault) reporter.notice("sending again");
        lastFault = undefined;
        retries = 0;
        await pause(rest, stop);
      } catch (error) {
        if (!hasStarted || !mayPass(error)) throw error;
        this.#js.broker.check();
        if (reason(error) !== lastFault) reporter.notice(phrase`${messageOf(error)}; trying again`);
        lastFault = reason(error);
        await pause(backoffDelay(RETRIES, retries), stop);
        retries++;
      }
    }
    await this.#state?.compact();
  }

  /** Yields what would be sent once it has settled. Nothing is written. */
  async *preview(): AsyncGenerator<Change> {
    const { folder, signal } = this.options;
    await this.#catchUp(true);
    for (const path of await this.#scan(true)) yield { action: "remove", path, size: null };
    for (const file of this.#waiting.values()) {
      const { path, size } = file;
      try {
        if (await new VersionReader(folder, file, signal).is(this.#state!.files.get(path)?.version)) continue;
      } catch (error) {
        if (!isKind(error, "usage", "data")) throw error;
        if (!(error instanceof Changed)) this.#fail(error);
      }
      yield { action: "send", path, size };
    }
  }

  [Symbol.dispose](): void {
    this.#state?.[Symbol.dispose]();
  }

  /** Finds the stream, opens its state, and brings that up to date. */
  async #catchUp(readOnly = false): Promise<void> {
    const { template: { subject }, folder, state: place } = this.options;
    const { reporter } = this.endpoints;
    this.#js ??= new JetStream(await this.endpoints.broker(), reporter);
    const [name] = await streamsHolding(this.#js, subject);
    if (!name) throw noStreamHolds(subject);
    // The id keeps apart streams of one name on two brokers.
    const key = JSON.stringify([name, streamIdOf(await findStream(this.#js, [], name)), subject, folder]);
    const path = "file" in place ? place.file : `${place.folder}/${checksum(toBytes(key)).slice(0, 32)}`;
    if (this.#state?.path !== path) {
      this.#state?.[Symbol.dispose]();
      this.#state = await State.open(path, { subject, folder }, readOnly, reporter);
    }
    await catchUp(this.#js, name, subject, this.#state);
  }

  /**
   * Notes the files that differ from the state, and gives the paths to remove. With `byClock` a file counts as quiet
   * since the time that it shows, and otherwise since this sender first saw it so.
   */
  async #scan(byClock: boolean): Promise<string[]> {
    const { folder, exclude, removals, signal } = this.options;
    const state = this.#state!;
    const own = ownFiles(state.path, folder);
    const matches = await excluderFor(exclude);
    const excluded: Excluded = (path) => own.includes(path) || matches(path);
    const scan = new Scan(folder, excluded);
    const waiting = new Map<string, Candidate>();
    await scan.run((file) => {
      if (state.files.get(file.path)?.stamp === file.stamp) return;
      const before = this.#waiting.get(file.path);
      const quietSince = byClock && !before ? Math.min(Date.now(), file.changedAt) : Date.now();
      waiting.set(file.path, before?.stamp === file.stamp ? before : { ...file, quietSince });
    }, signal).catch((error) => {
      throw isKind(error, "usage") ? new FolderAway("usage", error.message) : error;
    });
    this.#waiting = waiting;
    for (const text of scan.leftOut) if (this.#isNews(text)) this.endpoints.reporter.warn(text);
    for (const problem of scan.problems) this.#fail(problem);
    const removed = removals ? [...state.files.keys().filter((path) => scan.isGone(path))] : [];
    if (removed.length > 0 && scan.foundNoFile) {
      const hint = phrase`If it is a share, mount it. ${option("delete")} needs a file to be left.`;
      throw new FolderAway("usage", `${folder} has become empty, so no removal is sent`, { hint });
    }
    return removed;
  }

  /** Sends removals, and the files that have settled. One that fails waits `retryDelay`, if it is to be tried again. */
  async #sendSettled(removed: string[], retryDelay?: number): Promise<void> {
    const { settle, template, folder, stop, signal } = this.options;
    // Each is looked at again before it is read, so the time since the scan counts too.
    const settled = [...this.#waiting.values()].filter((file) => file.quietSince + settle <= Date.now());
    if (removed.length + settled.length === 0) return;
    const again: Candidate[] = [];
    const skipped = (file: Candidate, error: BridgeError): void => {
      if (isCausedBy(error, Changed)) return void again.push({ ...file, quietSince: Date.now() });
      this.#fail(error);
      if (retryDelay) again.push({ ...file, quietSince: Date.now() + retryDelay });
    };
    const sending = {
      endpoints: this.endpoints,
      template,
      state: this.#state!,
      folder,
      stop,
      signal,
      skipped,
    };
    const receipt = await sendChanges(removed, settled, sending);
    for (const { path } of settled) this.#waiting.delete(path);
    for (const file of again) this.#waiting.set(file.path, file);
    if (receipt) this.options.stored(receipt);
    // The state then marks the stream's newest message, by which it knows the stream again.
    await catchUp(this.#js, this.#state!.stream!.name, template.subject, this.#state!);
  }

  #fail(error: BridgeError): void {
    if (this.#isNews(error.message)) this.options.fail(error);
  }

  #isNews(text: string): boolean {
    if (this.#told.has(text)) return false;
    if (this.#told.size >= REMEMBERED_TEXTS) this.#told.clear();
    this.#told.add(text);
    return true;
  }
}
