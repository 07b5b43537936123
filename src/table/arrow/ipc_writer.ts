import {
  AsyncByteQueue,
  Data,
  RecordBatch,
  RecordBatchStreamWriter,
  type Schema,
  Struct,
} from "apache-arrow";
import { Message } from "apache-arrow/fb/message";
import { MessageHeader } from "apache-arrow/fb/message-header";
import { RecordBatch as RawBatch } from "apache-arrow/fb/record-batch";
import { ByteBuffer } from "flatbuffers";
import { concat, totalLength, viewOf } from "../../common/bytes.ts";
import { badTable, byLibrary } from "../checks.ts";

/** Some rows of a table. */
export interface Batch {
  /** How many. */
  length: number;
  /** Each column's buffers, in the schema's order. */
  columns: Data[];
}

const END_OF_STREAM = new Uint8Array([0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]);

/** A batch as the library's own class, or as that of another copy of the library. */
export function recordBatch(
  schema: Schema,
  { length, columns }: Batch,
  arrow = { Data, RecordBatch, Struct },
): RecordBatch {
  if (columns.length !== schema.fields.length || columns.some((column) => column.length !== length)) {
    throw badTable(`a batch of ${length} rows has a column that is missing or of another length`);
  }
  const data = new arrow.Data(new arrow.Struct(schema.fields), 0, length, 0, undefined, columns);
  // The constructor makes a schema of its own, merging fields by name, which the writer may take for another table's.
  return Object.assign(new arrow.RecordBatch(schema, data), { schema, data });
}

/** How many rows a whole stream has. */
export function rowsIn(stream: Uint8Array): number {
  let rows = 0;
  let at = 0;
  while (true) {
    const size = viewOf(stream).getInt32(at + 4, true);
    if (size <= 0) break;
    const message = Message.getRootAsMessage(new ByteBuffer(stream.subarray(at + 8, at + 8 + size)));
    if (message.headerType() === MessageHeader.RecordBatch) {
      rows += Number(message.header(new RawBatch()).length());
    }
    at += 8 + size + Number(message.bodyLength());
  }
  return rows;
}

/** Keeps what is written. The library's own queue would merge columns that share their memory into one. */
class Written extends AsyncByteQueue {
  chunks: Uint8Array[] = [];

  override write(chunk: Uint8Array): void {
    this.chunks.push(chunk);
  }
}

/** A whole stream in memory. Its rows are counted, since the library's writer drops a batch without a word. */
export function wholeIpc(schema: Schema, batches: Batch[]): Uint8Array {
  const stream = byLibrary("the table cannot be written as Arrow", () => {
    const sink = new Written();
    const writer = new RecordBatchStreamWriter().reset(sink, schema);
    for (const batch of batches) writer.write(recordBatch(schema, batch));
    writer.finish();
    return concat(sink.chunks);
  });
  const given = totalLength(batches);
  const written = rowsIn(stream);
  if (written !== given) throw badTable(`only ${written} of ${given} rows could be written as Arrow`);
  return stream;
}

/** Where a stream's schema ends. */
const schemaEnd = (stream: Uint8Array): number => 8 + viewOf(stream).getInt32(4, true);

/**
 * Writes an uncompressed IPC stream, the form that every peer reads. The library's writer has no backpressure, so
 * each batch gets a writer of its own, whose schema and end marker are cut off. A batch may come as such a stream
 * already, in any types that are laid out as the schema's are.
 */
export async function* writeIpc(
  schema: Schema,
  batches: AsyncIterable<Batch | Uint8Array> | Iterable<Batch>,
): AsyncGenerator<Uint8Array> {
  const empty = wholeIpc(schema, []);
  yield empty.subarray(0, schemaEnd(empty));
  for await (const batch of batches) {
    if (batch.length === 0) continue;
    const stream = batch instanceof Uint8Array ? batch : wholeIpc(schema, [batch]);
    yield stream.subarray(schemaEnd(stream), -END_OF_STREAM.length);
  }
  yield END_OF_STREAM;
}
