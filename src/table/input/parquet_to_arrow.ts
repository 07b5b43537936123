import { type Data, Field, Schema } from "apache-arrow";
import {
  type FileMetaData,
  parquetMetadataAsync,
  parquetRead,
  parquetSchema,
  type RowGroup,
  type SchemaElement,
  type SchemaTree,
} from "hyparquet";
import type { Chunks } from "../../common/bytes.ts";
import type { Spool } from "../../common/spool.ts";
import { type Batch, writeIpc } from "../arrow/ipc_writer.ts";
import { badTable, checkBatchSize, checkColumnCount, distinctNames, explained } from "../checks.ts";
import { PARQUET_CODECS } from "../codecs.ts";
import { parquetData, withoutMeaning } from "./parquet_columns.ts";
import { checkPages } from "./parquet_pages.ts";

/** Rows in one Arrow batch, so that a receiver need not hold a whole row group. */
const BATCH_ROWS = 65_536;

function elementsOf({ element, children }: SchemaTree): SchemaElement[] {
  return [element, ...children.flatMap(elementsOf)];
}

function unreadable(error: unknown): never {
  throw explained("the Parquet file cannot be read", error);
}

/** Reads a Parquet file's footer now, and gives the function that reads it as an Arrow stream. */
export function parquetToArrow(spool: Spool): Promise<() => Chunks> {
  return openParquet(spool).catch(unreadable);
}

async function openParquet(spool: Spool): Promise<() => Chunks> {
  const file = {
    byteLength: spool.size,
    slice: (start: number, end = spool.size) => new Uint8Array(spool.slice(start, end)).buffer,
  };
  const metadata = await parquetMetadataAsync(file, { geoparquet: false });
  checkColumnCount(metadata.schema.filter(({ type }) => type).length);
  for (const { num_rows, columns } of metadata.row_groups) {
    checkBatchSize(
      columns.reduce((sum, { meta_data }) => sum + Number(meta_data?.total_uncompressed_size ?? 0), 0),
      Number(num_rows),
    );
  }
  const nodes = parquetSchema(metadata).children;
  const names = distinctNames(nodes.map(({ element }) => element.name));
  const schema = new Schema(
    nodes.map((node, index) => new Field(names[index], parquetData(node, []).type, true)),
  );

  /** One column at a time, since values as objects take many times the memory of Arrow's buffers. */
  async function readColumn(node: SchemaTree, group: RowGroup): Promise<Data[]> {
    for (const chunk of group.columns) checkPages(spool, chunk);
    const only: FileMetaData = {
      ...metadata,
      key_value_metadata: [],
      schema: [{ name: "root", num_children: 1 }, ...elementsOf(node).map(withoutMeaning)],
      num_rows: group.num_rows,
      row_groups: [group],
    };
    const pages: ArrayLike<unknown>[] = [];
    const parsers = { timestampFromNanoseconds: (nanoseconds: bigint): bigint => nanoseconds };
    await parquetRead({
      file,
      metadata: only,
      utf8: false,
      parsers,
      compressors: PARQUET_CODECS,
      onChunk: ({ columnData }) => void pages.push(columnData),
    });
    const parts: Data[] = [];
    let values: unknown[] = [];
    for (const page of pages) {
      for (let i = 0; i < page.length; i++) {
        if (values.push(page[i]) < BATCH_ROWS) continue;
        parts.push(parquetData(node, values));
        values = [];
      }
    }
    if (values.length > 0) parts.push(parquetData(node, values));
    if (parts.reduce((sum, part) => sum + part.length, 0) === Number(group.num_rows)) return parts;
    throw badTable("a column is not as long as its row group");
  }

  async function* batches(): AsyncGenerator<Batch> {
    for (const group of metadata.row_groups.filter(({ num_rows }) => num_rows > 0)) {
      const columns: Data[][] = [];
      let [leaf, size] = [0, 0];
      for (const node of nodes) {
        const chunks = group.columns.slice(leaf, leaf += elementsOf(node).filter(({ type }) => type).length);
        const parts = await readColumn(node, { ...group, columns: chunks }).catch(unreadable);
        checkBatchSize(size += parts.reduce((sum, part) => sum + part.byteLength, 0), 0);
        columns.push(parts);
      }
      for (const [index, { length }] of (columns[0] ?? []).entries()) {
        yield {
          length,
          columns: columns.map((parts) => parts[index]),
        };
      }
    }
  }
  return () => writeIpc(schema, batches());
}
