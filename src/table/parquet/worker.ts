// The worker that engine.ts starts. It is bundled by itself, and the .wasm lies beside it.
import * as wasm from "parquet-wasm/esm";
import { MiB } from "../../common/limits.ts";

/** Gives a footer's types, or the rows of a file that ends with it, as Arrow streams. Or writes streams as Parquet. */
export type Job =
  | { kind: "schema"; footer: Uint8Array }
  | { kind: "read"; footer: Uint8Array; footerAt: number; offset: number; rows: number; batchRows: number }
  | { kind: "write"; withoutDictionary: string[] };

/** What the worker says. All but the end get a reply, in order. */
export type Said =
  | { kind: "ask"; start: number; end: number }
  | { kind: "output"; bytes: Uint8Array }
  | { kind: "end"; error?: string; reusable: boolean };

type Bytes = Uint8Array<ArrayBuffer>;

const port = self as unknown as Worker;
const waiting: ((bytes?: Bytes) => void)[] = [];

function say(said: Said, transfer: ArrayBuffer[] = []): Promise<Bytes | undefined> {
  port.postMessage(said, transfer);
  return new Promise((resolve) => waiting.push(resolve));
}

let taken: Promise<unknown> | undefined;

/** Stays one piece ahead of the reader. */
async function output(bytes: Uint8Array): Promise<void> {
  await taken;
  taken = say({ kind: "output", bytes }, [bytes.buffer as ArrayBuffer]);
}

async function read({ footer, footerAt, offset, rows, batchRows }: Job & { kind: "read" }): Promise<void> {
  let last: Promise<ArrayBuffer | undefined> = Promise.resolve(undefined);
  // One range at a time, each freed as soon as the engine has its copy.
  const fetchRange = async (start: number, end: number, before: typeof last): Promise<ArrayBuffer> => {
    if (start >= footerAt) return footer.slice(start - footerAt, end - footerAt).buffer;
    await before;
    const { buffer } = (await say({ kind: "ask", start, end }))!;
    setTimeout(() => buffer.transfer(0));
    return buffer;
  };
  const blob = {
    size: footerAt + footer.length,
    slice: (start: number, end: number) => ({ arrayBuffer: () => last = fetchRange(start, end, last) }),
  };
  const file = await wasm.ParquetFile.fromFile(blob as unknown as Blob);
  try {
    for await (const batch of await file.stream({ batchSize: batchRows, offset, limit: rows })) {
      await output((batch as wasm.RecordBatch).intoIPCStream());
    }
  } finally {
    file.free();
  }
}

function writerProperties(withoutDictionary: string[] = []): wasm.WriterProperties {
  return withoutDictionary
    .reduce(
      (builder, name) => builder.setColumnDictionaryEnabled(name, false),
      new wasm.WriterPropertiesBuilder(),
    )
    .setCompression(wasm.Compression.SNAPPY)
    .setStatisticsEnabled(wasm.EnabledStatistics.Chunk)
    .setDictionaryPageSizeLimit(MiB / 4)
    .setWriteBatchSize(8192)
    .setMaxRowGroupBytes(4 * MiB)
    .build();
}

async function write({ withoutDictionary }: Job & { kind: "write" }): Promise<void> {
  const ask = (): Promise<Bytes | undefined> => say({ kind: "ask", start: 0, end: 0 });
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
  if (!first) return output(wasm.writeParquet(wasm.Table.fromIPCStream(schema), writerProperties()));
  const batches = new ReadableStream<wasm.RecordBatch>({
    start: (controller) => controller.enqueue(first),
    pull: (controller) =>
      take().then((batch) => batch ? controller.enqueue(batch) : controller.close(), fail),
  }, { highWaterMark: 0 });
  try {
    for await (
      const bytes of await wasm.transformParquetStream(batches, writerProperties(withoutDictionary))
    ) {
      await output(bytes);
    }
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
addEventListener("error", (event) => (event.preventDefault(), fail(event.error)));
addEventListener("unhandledrejection", (event) => (event.preventDefault(), fail(event.reason)));

const binary = import.meta.url.endsWith(".ts")
  ? import.meta.resolve("parquet-wasm/esm/parquet_wasm_bg.wasm")
  // Under the name .wasm, `deno compile` would take it for a module, and look for its imports.
  : "parquet_engine.bin";
const module = Deno.readFileSync(new URL(binary, import.meta.url));
const { memory } = wasm.initSync({ module });
module.buffer.transfer(0);

port.onmessage = async ({ data }: MessageEvent<Job | { kind: "reply"; bytes?: Bytes }>) => {
  if (data.kind === "reply") return waiting.shift()!(data.bytes);
  try {
    if (data.kind === "schema") await output(wasm.readSchema(data.footer).intoIPCStream());
    else await (data.kind === "read" ? read(data) : write(data));
    port.postMessage({ kind: "end", reusable: memory.buffer.byteLength < 256 * MiB });
  } catch (error) {
    fail(error, !(error instanceof WebAssembly.RuntimeError));
  }
};
