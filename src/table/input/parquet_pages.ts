import type { ColumnChunk } from "hyparquet";
import { deserializeTCompactProtocol } from "hyparquet/src/thrift.js";
import { viewOf } from "../../common/bytes.ts";
import type { Spool } from "../../common/spool.ts";
import { checkBatchSize } from "../checks.ts";

/** For each type of page, the field that holds its own header, and how many counts that must start with. */
const OWN_HEADER: Record<number, [field: `field_${number}`, counts: number]> = {
  0: ["field_5", 4],
  2: ["field_7", 2],
  3: ["field_8", 6],
};

function check(sound: boolean): void {
  if (!sound) throw new Error("a page header is damaged");
}

function counts(fields: Record<string, unknown> | undefined, length: number): number[] {
  const values = Array.from({ length }, (_, index) => fields?.[`field_${index + 1}`]);
  check(values.every((value) => typeof value === "number" && value >= 0));
  return values as number[];
}

/**
 * Checks a column's page headers against its footer entry. The library believes them: it allocates whatever size
 * they state, and loops for ever when one lacks a field.
 */
export function checkPages(spool: Spool, { meta_data: meta }: ColumnChunk): void {
  const start = Number(meta?.dictionary_page_offset || meta?.data_page_offset);
  const length = Number(meta?.total_compressed_size);
  check(start >= 0 && length >= 0 && start + length <= spool.size);
  const reader = { view: viewOf(spool.slice(start, start + length)), offset: 0 };
  let [values, size] = [0, 0];
  while (reader.offset < length - 1 && values < meta!.num_values) {
    const header = deserializeTCompactProtocol(reader);
    const [type, uncompressed, compressed] = counts(header, 3);
    const [field, needed] = OWN_HEADER[type] ?? ["field_0", 1];
    const [count] = counts(header[field], needed);
    if (type !== 2) values += count;
    checkBatchSize(size += uncompressed, Math.max(count, values));
    reader.offset += compressed;
  }
  check(values === Number(meta!.num_values));
}
