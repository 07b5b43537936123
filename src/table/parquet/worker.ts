// The worker that engine.ts starts. It is bundled by itself, and is sent its WebAssembly.
import * as wasm from "parquet-wasm/esm";
import { MiB } from "../../common/limits.ts";

/** Some rows of a file. */
interface Reading {
  file: Bytes;
  offset: number;
  rows: number;
  batchRows: number;
}

interface Writing {
  withoutDictionary: string[];
  groupBytes: number;
}

/** Gives a footer's types, or some rows, as Arrow streams. Or writes streams as Parquet. */
export type Job =
  | { kind: "schema"; footer: Uint8Array }
  | { kind: "read" } & Reading
  | { kind: "write" } & Writing;

type ToWorker = Job | { kind: "reply"; bytes?: Bytes } | { kind: "load"; module: WebAssembly.Module };

/** What the worker sends. All but the end get a reply, in order. */
export type FromWorker =
  | { kind: "ask" }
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

async function read({ file, offset, rows, batchRows }: Reading): Promise<void> {
  const table = wasm.readParquet(file, {
    offset,
    limit: rows,
    // The engine looks at its options once it has its own copy of the file, so ours can be freed before it decodes.
    get batchSize(): number {
      if (!file.buffer.detached) file.buffer.transfer(0);
      return batchRows;
    },
  });
  const batches = table.recordBatches();
  table.free();
  for (const batch of batches) await output(batch.intoIPCStream());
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
  // Two are asked for ahead, so that a pause of the other thread is none of this one's.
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
let turn = Promise.resolve();

port.onmessage = ({ data }: MessageEvent<ToWorker>) => {
  if (data.kind === "reply") waiting.shift()!(data.bytes);
  else if (data.kind === "load") memory = wasm.initSync(data).memory;
  else turn = turn.then(() => run(data));
};

async function run(job: Job): Promise<void> {
  try {
    if (job.kind === "schema") await output(wasm.readSchema(job.footer).intoIPCStream());
    else if (job.kind === "read") await read(job);
    else await write(job);
    port.postMessage({ kind: "end", reusable: memory.buffer.byteLength < 256 * MiB });
  } catch (error) {
    fail(error, !(error instanceof WebAssembly.RuntimeError));
  }
}
