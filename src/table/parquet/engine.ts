// parquet-wasm runs in a worker: it never holds up the event loop, and its memory, or its state after a panic,
// ends with the worker.
import { Channel } from "../../common/channel.ts";
import { MiB } from "../../common/limits.ts";
import { markHandled } from "../../common/wait.ts";
import type { FromWorker, Job } from "./worker.ts";

/** How long a worker is kept for the next job. */
const IDLE_MS = 2000;
/** How long the engine may work on one batch. */
const SILENCE_MS = 300_000;

/** Behind a job of up to this many bytes the next is sent at once, so that the worker never waits for it. */
const SMALL_JOB = 8 * MiB;

interface Engine {
  worker: Worker;
  /** Settles once the worker has been sent its WebAssembly. */
  loaded: Promise<void>;
}

let idle: { engine: Engine; timer: ReturnType<typeof setTimeout> } | undefined;

function start(): Engine {
  const [script, binary] = import.meta.url.endsWith(".ts")
    ? ["worker.ts", import.meta.resolve("parquet-wasm/esm/parquet_wasm_bg.wasm")]
    // Under the name .wasm, `deno compile` would take it for a module, and look for its imports.
    : ["parquet_worker.js", "parquet_engine.bin"];
  const bytes = Deno.readFileSync(new URL(binary, import.meta.url));
  // This runs on another thread, and takes about as long as the worker does to start.
  const compiled = WebAssembly.compile(bytes);
  bytes.buffer.transfer(0);
  const worker = new Worker(new URL(script, import.meta.url), { type: "module" });
  return {
    worker,
    loaded: markHandled(compiled.then((module) => worker.postMessage({ kind: "load", module }))),
  };
}

function takeWorker(): Engine {
  const kept = idle;
  idle = undefined;
  clearTimeout(kept?.timer);
  return kept?.engine ?? start();
}

function release(engine: Engine, reusable: boolean): void {
  const { worker } = engine;
  if (idle || !reusable) return worker.terminate();
  // One that fails to load is dropped, and the job that starts another gets the error.
  const drop = (event: Event): void => {
    event.preventDefault();
    if (idle?.engine === engine) takeWorker().worker.terminate();
  };
  worker.onmessage = drop;
  worker.onerror = drop;
  idle = { engine, timer: setTimeout(() => takeWorker().worker.terminate(), IDLE_MS) };
}

/** Starts a worker for the next job, so that it loads while the caller does. */
export function warmEngine(): void {
  release(takeWorker(), true);
}

/** The end of a job whose worker cannot say so itself. */
const failure = (error: string): FromWorker => ({ kind: "end", error, reusable: false });

const bufferOf = (bytes?: Uint8Array): ArrayBuffer[] => bytes ? [bytes.buffer as ArrayBuffer] : [];

/**
 * Runs jobs in turn, and gives the output of each with its number. `input` gives the next stream to write. The
 * buffers of that, and of a job's `file`, are given up.
 */
export async function* runEngine(
  jobs: Iterable<Job>,
  input?: () => Promise<Uint8Array | undefined>,
): AsyncGenerator<{ job: number; bytes: Uint8Array }> {
  const engine = takeWorker();
  const { worker } = engine;
  // The worker waits for replies, which is what bounds this to a few.
  const inbox = new Channel<FromWorker>(Infinity);
  worker.onmessage = ({ data }) => inbox.trySend(data);
  worker.onerror = (event) => {
    event.preventDefault();
    inbox.trySend(failure(event.message));
  };
  const unsent = jobs[Symbol.iterator]();
  let sent = 0;
  let ended = 0;
  let lastSize = 0;
  let reusable = true;
  const send = (): void => {
    const { done, value: job } = unsent.next();
    if (done) return;
    const file = job.kind === "read" ? job.file : undefined;
    lastSize = file?.length ?? 0;
    worker.postMessage(job, bufferOf(file));
    sent++;
  };
  try {
    await engine.loaded;
    while (true) {
      if (sent === ended) send();
      if (sent === ended) return;
      if (sent === ended + 1 && lastSize <= SMALL_JOB) send();
      const received = await inbox.receive({ most: 1, ms: SILENCE_MS });
      const message = received?.[0] ?? failure("the Parquet engine does not finish");
      if (message.kind === "end") {
        reusable = message.reusable;
        ended++;
        if (message.error === undefined) continue;
        throw new Error(message.error);
      }
      const bytes = message.kind === "ask" ? await input!() : undefined;
      worker.postMessage({ kind: "reply", bytes }, bufferOf(bytes));
      if (message.kind === "output") yield { job: ended, bytes: message.bytes };
    }
  } finally {
    release(engine, reusable && sent === ended);
  }
}
