// The worker that engine.ts starts. It is bundled by itself, and is sent its WebAssembly.
import * as wasm from "parquet-wasm/esm";
import { MiB } from "../../common/limits.ts";

/** Part of a file, from the offset `start` up to `end`. */
export interface Range {
  start: number;
  end: number;
}

/** A file of `size` bytes, whose ranges the worker asks for. */
export interface Reading {
  size: number;
  rows: number;
  /** The engine decodes so many rows before it gives the first. */
  heldRows: number;
  batchRows: number;
}

interface Writing {
  withoutDictionary: string[];
  groupBytes: number;
}

/** Gives a footer's types, or a file's rows, as Arrow streams. Or writes streams as Parquet. */
export type EngineRequest =
  | { kind: "schema"; footer: Uint8Array }
  | { kind: "read" } & Reading
  | { kind: "write" } & Writing;

type ToWorker = EngineRequest | { kind: "reply"; bytes?: Bytes } | {
  kind: "load";
  module: WebAssembly.Module;
};

/** What the worker sends. All but the end get a reply, in order. */
export type FromWorker =
  | { kind: "ask"; range?: Range }
  | { kind: "output"; bytes: Uint8Array }
  | { kind: "end"; error?: string; reusable: boolean };

type Bytes = Uint8Array<ArrayBuffer>;

const port = self as unknown as Worker;
/** What resolves each message that has had no reply yet, oldest first. */
const waiting: ((bytes?: Bytes) => void)[] = [];

function request(message: FromWorker, transfer: ArrayBuffer[] = []): Promise<Bytes | undefined> {
  port.postMessage(message, transfer);
  return new Promise((resolve) => waiting.push(resolve));
}

let taken: Promise<unknown> | undefined;

/** Stays one piece ahead of the reader. */
async function output(bytes: Uint8Array): Promise<void> {
  await taken;
  taken = request({ kind: "output", bytes }, [bytes.buffer as ArrayBuffer]);
}

async function read({ size, rows, heldRows, batchRows }: Reading): Promise<void> {
  const copied: ArrayBuffer[] = [];
  const fetchRange = async (range: Range): Promise<ArrayBuffer> => {
    const { buffer } = (await request({ kind: "ask", range }))!;
    copied.push(buffer);
    return buffer;
  };
  // This is all that the engine uses of a Blob. A real Blob would hold another copy of the row group.
  const blob = {
    size,
    slice: (start: number, end: number) => ({ arrayBuffer: () => fetchRange({ start, end }) }),
  };
  using file = await wasm.ParquetFile.fromFile(blob as Blob);
  for (let offset = 0; offset < rows; offset += heldRows) {
    const part = heldRows < rows ? { offset, limit: heldRows } : {};
    const batches: ReadableStream<wasm.RecordBatch> = await file.stream({ batchSize: batchRows, ...part });
    for await (const batch of batches) {
      // The engine has made its own copy of these buffers, and V8 would be slow to free them.
      for (const buffer of copied.splice(0)) buffer.transfer(0);
      await output(batch.intoIPCStream());
    }
  }
}

function writerProperties({ withoutDictionary, groupBytes }: Writing): wasm.WriterProperties {
  return withoutDictionary
    .reduce(
      (builder, name) => builder.setColumnDictionaryEnabled(name, false),
      new wasm.WriterPropertiesBuilder(),
    )
    .setCompression(wasm.Compression.SNAPPY)
    .setStatisticsEnabled(wasm.EnabledStatistics.Chunk)
    .setDictionaryPageSizeLimit(MiB / 4)
    .setWriteBatchSize(8192)
    .setMaxRowGroupBytes(groupBytes)
    .build();
}

async function write(job: Writing): Promise<void> {
  const ask = (): Promise<Bytes | undefined> => request({ kind: "ask" });
  const schema = (await ask())!;
  // Two are asked for ahead, so that the engine keeps working while the main thread is busy.
  const asked = [ask(), ask()];
  const take = async (): Promise<wasm.RecordBatch | undefined> => {
    const stream = await asked.shift();
    if (!stream) return undefined;
    asked.push(ask());
    await taken;
    const table = wasm.Table.fromIPCStream(stream);
    const batch = table.recordBatch(0);
    table.free();
    stream.buffer.transfer(0);
    return batch;
  };
  const first = await take();
  if (!first) return output(wasm.writeParquet(wasm.Table.fromIPCStream(schema), writerProperties(job)));
  const batches = new ReadableStream<wasm.RecordBatch>({
    start: (controller) => controller.enqueue(first),
    pull: (controller) =>
      take().then((batch) => batch ? controller.enqueue(batch) : controller.close(), fail),
  }, { highWaterMark: 0 });
  try {
    const parquet = await wasm.transformParquetStream(batches, writerProperties(job));
    for await (const bytes of parquet) await output(bytes);
  } catch (error) {
    // The engine may still be asking for input, so the worker is not used again.
    fail(error);
  }
}

function fail(error: unknown, reusable = false): void {
  const text = error instanceof WebAssembly.RuntimeError
    ? "it is damaged, too large, or encoded against the rules of the format"
    : String((error as Error)?.message ?? error).replace(
      /^(?:(?:External|Arrow|Parquet(?: argument)?)(?: error)?: )+/,
      "",
    );
  port.postMessage({ kind: "end", error: text, reusable });
}

// A panic in one of the engine's own tasks rejects no promise of ours.
addEventListener("error", (event) => {
  event.preventDefault();
  fail(event.error);
});
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  fail(event.reason);
});

let memory: WebAssembly.Memory;

port.onmessage = ({ data }: MessageEvent<ToWorker>) => {
  if (data.kind === "reply") waiting.shift()!(data.bytes);
  else if (data.kind === "load") memory = wasm.initSync(data).memory;
  else run(data);
};

async function run(job: EngineRequest): Promise<void> {
  try {
    if (job.kind === "schema") await output(wasm.readSchema(job.footer).intoIPCStream());
    else if (job.kind === "read") await read(job);
    else await write(job);
    port.postMessage({ kind: "end", reusable: memory.buffer.byteLength < 256 * MiB });
  } catch (error) {
    fail(error, !(error instanceof WebAssembly.RuntimeError));
  }
}
