import { type Data, makeData, RecordBatch, RecordBatchStreamWriter, type Schema, Struct } from "apache-arrow";
import { viewOf } from "../../common/bytes.ts";

/** Some rows of a table. */
export interface Batch {
  /** How many. */
  length: number;
  /** Each column's buffers, in the schema's order. */
  columns: Data[];
}

const END_OF_STREAM = new Uint8Array([0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]);

/** A batch as the library's own class. */
export function recordBatch(schema: Schema, { length, columns }: Batch): RecordBatch {
  return new RecordBatch(
    schema,
    makeData({ type: new Struct(schema.fields), length, nullCount: 0, children: columns }),
  );
}

/** A whole stream of one batch, or of none. */
function streamOf(schema: Schema, batch?: Batch): Uint8Array {
  const writer = new RecordBatchStreamWriter().reset(undefined, schema);
  if (batch) writer.write(recordBatch(schema, batch));
  return writer.finish().toUint8Array(true);
}

/**
 * Writes an uncompressed IPC stream, the form that every peer reads. The library's writer has no backpressure, so
 * each batch gets a writer of its own, whose schema and end marker are cut off.
 */
export async function* writeIpc(
  schema: Schema,
  batches: AsyncIterable<Batch> | Iterable<Batch>,
): AsyncGenerator<Uint8Array> {
  const empty = streamOf(schema);
  const schemaBytes = 8 + viewOf(empty).getInt32(4, true);
  yield empty.subarray(0, schemaBytes);
  for await (const batch of batches) {
    if (batch.length > 0) yield streamOf(schema, batch).subarray(schemaBytes, -END_OF_STREAM.length);
  }
  yield END_OF_STREAM;
}
