// parquet-wasm runs in a worker: it never holds up the event loop, and its memory, or its state after a panic,
// ends with the worker.
import { Channel } from "../../common/channel.ts";
import { markHandled } from "../../common/wait.ts";
import type { EngineRequest, FromWorker, Range } from "./worker.ts";

/** How long a worker is kept for the next job. */
const IDLE_MS = 2000;
/** How long the engine may work on one batch. */
const SILENCE_MS = 300_000;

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
  // A worker that fails to load is dropped. The next job starts another worker, and gets the error.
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

/**
 * Runs a job, and gives its output. `input` gives a range of the file that is read, or the next stream to write. The
 * buffer of what it gives moves to the worker.
 */
export async function* runEngine(
  job: EngineRequest,
  input?: (range?: Range) => Uint8Array | Promise<Uint8Array | undefined>,
): AsyncGenerator<Uint8Array> {
  const engine = takeWorker();
  const { worker } = engine;
  // The worker waits for replies, so only a few of its messages are ever here.
  const inbox = new Channel<FromWorker>(Infinity);
  worker.onmessage = ({ data }) => inbox.trySend(data);
  worker.onerror = (event) => {
    event.preventDefault();
    inbox.trySend(failure(event.message));
  };
  let reusable = false;
  try {
    await engine.loaded;
    worker.postMessage(job);
    while (true) {
      const received = await inbox.receive({ most: 1, ms: SILENCE_MS });
      const message = received?.[0] ?? failure("the Parquet engine does not finish");
      if (message.kind === "end") {
        reusable = message.reusable;
        if (message.error === undefined) return;
        throw new Error(message.error);
      }
      const bytes = message.kind === "ask" ? await input!(message.range) : undefined;
      worker.postMessage({ kind: "reply", bytes }, bytes ? [bytes.buffer as ArrayBuffer] : []);
      if (message.kind === "output") yield message.bytes;
    }
  } finally {
    release(engine, reusable);
  }
}
