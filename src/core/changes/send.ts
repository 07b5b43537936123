// Sending what one scan has found: the removals, and then the files in order, with several read or uploaded at once.
import { type BridgeError, isCausedBy, isKind, Outage, within } from "../../common/errors.ts";
import { pool } from "../../common/pool.ts";
import { type Progress, type Reporter, withoutProgress } from "../../common/reporter.ts";
import { markHandled } from "../../common/wait.ts";
import type { Endpoints } from "../endpoints.ts";
import { removeUploads } from "../sending/offload.ts";
import type { Packed } from "../sending/pack.ts";
import { streamOutlet } from "../sending/stream_outlet.ts";
import { Outbox, type Template } from "./outbox.ts";
import type { FoundFile } from "./scan.ts";
import type { Entry, State } from "./state.ts";
import { VersionReader } from "./version.ts";

/**
 * File systems keep coarse times, so a file can change again this many milliseconds after a change and keep its stamp.
 * One that is read so soon is read again at the next scan.
 */
const COARSEST_TIME = 2000;

/** A file that has settled, and whose stamp is not the one in the state. */
export interface Candidate extends FoundFile {
  /** Since when it is known to have been unchanged, by this machine's clock. */
  quietSince: number;
}

export interface Sending {
  endpoints: Endpoints;
  template: Template;
  state: State;
  folder: string;
  /** After this, no other file is begun. */
  stop: AbortSignal;
  signal: AbortSignal;
  /** Hears of a file that has not gone, while the others go on. The error may be caused by a `Changed`. */
  skipped(file: Candidate, error: BridgeError): void;
}

/** A file that has been read. It has no message if it was only touched. */
interface Prepared {
  entry: Entry;
  message?: Packed;
}

/** One display for all the files. */
class FilesProgress {
  #bar: Progress | undefined;
  #bytes: number;
  #done = 0;
  #positions = new Map<Candidate, number>();

  constructor(files: readonly Candidate[], reporter: Reporter) {
    this.#bytes = files.reduce((sum, { size }) => sum + size, 0);
    this.#bar = reporter.progress?.(() => `↑ ${this.#done}/${files.length} files`);
  }

  reached(file: Candidate, position: number): void {
    this.#bar?.advance(position - (this.#positions.get(file) ?? 0), this.#bytes);
    this.#positions.set(file, position);
  }

  finished(file: Candidate): void {
    this.#done++;
    this.reached(file, file.size);
    this.#positions.delete(file);
  }

  [Symbol.dispose](): void {
    this.#bar?.end();
  }
}

async function prepare(
  file: Candidate,
  outbox: Outbox,
  progress: FilesProgress,
  { folder, state, signal }: Sending,
): Promise<Prepared> {
  const { path } = file;
  const quietFor = Date.now() - Math.min(file.quietSince, file.changedAt);
  const stamp = quietFor >= COARSEST_TIME ? file.stamp : "";
  const reader = new VersionReader(folder, file, signal);
  reader.onProgress = (position) => progress.reached(file, position);
  let message: Packed | undefined;
  if (!await reader.is(state.files.get(path)?.version)) {
    const earlier = state.unconfirmed.get(path);
    const id = await reader.is(earlier?.version) ? earlier!.id : undefined;
    message = await outbox.packFile(reader.payload(), id);
  }
  try {
    reader.check();
  } catch (error) {
    await removeUploads(message?.uploads ?? []);
    throw error;
  }
  return { entry: { path, stamp, version: reader.version }, message };
}

/** True for a failure that need not keep other files from going. */
function isOfOneFile(error: unknown): error is BridgeError {
  return isKind(error, "usage", "data", "store") && !isCausedBy(error, Outage);
}

async function sendFiles(files: readonly Candidate[], outbox: Outbox, sending: Sending): Promise<void> {
  const { endpoints, state, stop } = sending;
  using progress = new FilesProgress(files, endpoints.reporter);
  // A failure ends the uploads that are under way beside it.
  const failed = new AbortController();
  const reading = { ...sending, signal: AbortSignal.any([sending.signal, failed.signal]) };
  // The outbox sees to the uploads of these.
  const taken = new WeakSet<Prepared>();
  const take = async (file: Candidate, preparing: Promise<Prepared>): Promise<void> => {
    // Small files do not wait for a large one's upload.
    if (file.size >= outbox.threshold) await outbox.flush();
    const prepared = await preparing.catch((error) => {
      if (!isOfOneFile(error)) throw error;
      sending.skipped(file, error.kind === "usage" ? error : within(file.path, error) as BridgeError);
    });
    progress.finished(file);
    if (!prepared) return;
    taken.add(prepared);
    if (prepared.message) await outbox.add(prepared.message, prepared.entry);
    else state.note({ files: [prepared.entry] });
  };
  let turn = Promise.resolve();
  // The stores limit the connections. Twice as many files keep those busy while some wait for their turn.
  await pool(files, 2 * endpoints.storeSettings.traffic.parallel, async (file) => {
    if (stop.aborted) return;
    const preparing = markHandled(prepare(file, outbox, progress, reading));
    turn = turn.then(() => take(file, preparing));
    await turn.catch(async (error) => {
      failed.abort(error);
      const prepared = await preparing.catch(() => undefined);
      if (prepared?.message && !taken.has(prepared)) await removeUploads(prepared.message.uploads);
      throw error;
    });
  });
}

/** Sends removals and files, and gives the receipt if anything was stored. */
export async function sendChanges(
  removed: readonly string[],
  files: readonly Candidate[],
  sending: Sending,
): Promise<string | undefined> {
  const { endpoints, template, state } = sending;
  const outlet = await streamOutlet(endpoints, template.subject);
  // An upload shows no progress of its own.
  outlet.packing.reporter = withoutProgress(endpoints.reporter);
  try {
    const outbox = new Outbox(outlet, template, state);
    for (const path of removed) await outbox.addRemoval(path);
    await sendFiles(files, outbox, sending);
    await outbox.flush();
    await outlet.finish();
    return outlet.receipt!();
  } finally {
    outlet.close();
  }
}
