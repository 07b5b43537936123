import { toBytes } from "../../common/bytes.ts";
import type { OpenTable } from "../arrow/ipc_reader.ts";
import { readersOf } from "../arrow/cells.ts";
import { objectWriter } from "../output/cell_text.ts";

const CHUNK_CHARS = 64 * 1024;

/** Writes a table's rows as JSON objects: one a line, or with `asArray` as one array on one line. */
export async function* writeJsonRows(
  { schema, batches }: OpenTable,
  asArray: boolean,
): AsyncGenerator<Uint8Array> {
  const write = objectWriter(schema.fields);
  let text = asArray ? "[" : "";
  let comma = "";
  for await (const batch of batches) {
    const readers = readersOf(batch);
    for (let row = 0; row < batch.length; row++) {
      const object = write(readers.map((read) => read(row)));
      text += asArray ? comma + object : `${object}\n`;
      comma = ",";
      if (text.length < CHUNK_CHARS) continue;
      yield toBytes(text);
      text = "";
    }
  }
  yield toBytes(asArray ? `${text}]` : text);
}
