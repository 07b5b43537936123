// DuckDB packs the differences between 32-bit integers in up to 33 bits, which the engine refuses. The encoding is
// the same for 64 bits, so such a leaf is read at that width, and its upper halves are dropped.
import { type Data, type DataType, type Int, makeData, type Schema } from "apache-arrow";
import { SILENT } from "../../../common/reporter.ts";
import { openTable } from "../../arrow/ipc_reader.ts";
import { wholeIpc } from "../../arrow/ipc_writer.ts";
import { isInt32, type Leaf, PHYSICAL } from "./footer.ts";
import type { Struct } from "./thrift.ts";

/** Of these leaves, which are packed as differences, the schema elements to replace, each with its wider one. */
export function widened(leaves: Leaf[]): Map<Struct, Struct> {
  return new Map(
    leaves
      .filter(({ element }) => isInt32(element))
      .map(({ element }) => [element, { 1: PHYSICAL.int64, 3: element[3], 4: element[4] }]),
  );
}

function narrow(data: Data, type: DataType): Data {
  const { length, nullCount, nullBitmap, buffers, children } = data;
  if (children.length > 0) {
    const inner = children.map((child, index) => narrow(child, type.children[index].type));
    return data.clone(type, 0, length, nullCount, buffers, inner);
  }
  if (data.type.ArrayType === type.ArrayType) return data;
  const halves = new Int32Array(data.values.buffer, data.values.byteOffset, 2 * length);
  const values = new type.ArrayType(length);
  for (let at = 0; at < length; at++) values[at] = halves[2 * at];
  return makeData({ type: type as Int, length, nullCount, nullBitmap, data: values });
}

/** A stream with widened leaves, in the types of `schema`. */
export async function narrowed(stream: Uint8Array, schema: Schema): Promise<Uint8Array> {
  const batches = await Array.fromAsync((await openTable(stream, SILENT)).batches, ({ length, columns }) => (
    { length, columns: columns.map((data, index) => narrow(data, schema.fields[index].type)) }
  ));
  return wholeIpc(schema, batches);
}
