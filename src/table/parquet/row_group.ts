// The engine is given one row group at a time, as a file of our making, whose footer has the types that we choose.
import { type Data, type DataType, type Int, makeData, type Schema } from "apache-arrow";
import { concat, totalLength } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { LIMITS, MiB } from "../../common/limits.ts";
import { SILENT } from "../../common/reporter.ts";
import { formatLimit } from "../../common/units.ts";
import type { Slices } from "../../payload/source.ts";
import { openTable } from "../arrow/ipc_reader.ts";
import { rowsIn, wholeIpc } from "../arrow/ipc_writer.ts";
import { badTable, checkBatchSize, explained } from "../checks.ts";
import { runEngine } from "./engine.ts";
import type { Range, Reading } from "./worker.ts";
import {
  checkPages,
  type Chunk,
  type Column,
  countOf,
  footerOf,
  isInt32,
  type Leaf,
  type Pages,
  PHYSICAL,
  REPEATED,
  type RowGroup,
} from "./footer.ts";
import type { Struct } from "./thrift.ts";

/**
 * DuckDB packs the differences between 32-bit integers in up to 33 bits, which the engine refuses. The encoding is
 * the same for 64 bits, so such a leaf is read at that width, and its upper halves are dropped. This maps the schema
 * element of each such leaf to its wider one.
 */
function widened(leaves: Leaf[]): Map<Struct, Struct> {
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
async function narrowed(stream: Uint8Array, schema: Schema): Promise<Uint8Array> {
  const batches = await Array.fromAsync((await openTable(stream, SILENT)).batches, ({ length, columns }) => (
    { length, columns: columns.map((data, index) => narrow(data, schema.fields[index].type)) }
  ));
  return wholeIpc(schema, batches);
}

/** The limits of a batch apply to what a row group takes beyond this many times its size in the file. */
const USUAL_GROWTH = 32;

/** The size of one Arrow batch. A table with many columns gets more bytes, or its batches would be mostly metadata. */
const BATCH_ROWS = 65_536;
const BATCH_BYTES = 2 * MiB;
const COLUMN_BYTES = 4096;

/** About the most Arrow that the engine holds, unless the row group takes more than that in the file. */
const HELD_BYTES = 128 * MiB;

const UNEVEN = "it is not as long as its row group";

function unreadable(column: string, error: unknown): unknown {
  return explained(`column ${quote(column)} of the Parquet file cannot be read`, error);
}

/** The engine's errors name no column, so the columns are halved until one fails alone. */
async function throwForColumn(
  columns: Column[],
  error: unknown,
  attempt: (some: Column[]) => Promise<unknown>,
): Promise<never> {
  if (error instanceof BridgeError) throw error;
  if (columns.length === 1) throw unreadable(columns[0].name, error);
  const middle = columns.length >> 1;
  for (const half of middle ? [columns.slice(0, middle), columns.slice(middle)] : []) {
    await attempt(half).catch((error) => throwForColumn(half, error, attempt));
  }
  throw explained("the Parquet file cannot be read", error);
}

/** The engine's types for some columns, as an Arrow stream without rows. */
export function engineSchema(columns: Column[]): Promise<Uint8Array> {
  const attempt = async (some: Column[]): Promise<Uint8Array> => {
    const footer = footerOf(some.length, some.flatMap(({ elements }) => elements));
    return concat(await Array.fromAsync(runEngine({ kind: "schema", footer })));
  };
  return attempt(columns).catch((error) => throwForColumn(columns, error, attempt));
}

/** The bytes that a row group may take, besides those of one batch. Refuses a row group of too many values. */
function allowanceOf({ chunks }: RowGroup): { asPages: number; asArrow: number } {
  const usual = USUAL_GROWTH * totalLength([...chunks.values()]);
  let allValues = 0;
  for (const { values } of chunks.values()) {
    checkBatchSize(0, values - usual);
    allValues += values;
  }
  // Nulls and runs of numbers take next to nothing in the file.
  const numbers = Math.min(16 * allValues, 15 * LIMITS.batchBytes);
  return { asPages: usual, asArrow: usual + numbers };
}

/** One leaf's part of a row group, with what its pages state. */
interface CheckedChunk extends Chunk, Pages {
  leaf: Leaf;
}

function checkChunk(file: Slices, group: RowGroup, leaf: Leaf): CheckedChunk {
  const chunk = group.chunks.get(leaf)!;
  try {
    const inList = leaf.repetitions.includes(REPEATED);
    if (!inList && chunk.values !== group.rows) throw new Error(UNEVEN);
    return { leaf, ...chunk, ...checkPages(file, chunk) };
  } catch (error) {
    throw unreadable(leaf.column, error);
  }
}

/** About how many bytes a chunk takes as Arrow. */
function arrowBytes({ leaf, values, textBytes, unpacked, entryBytes }: CheckedChunk): number {
  const { 1: type, 2: fixedWidth } = leaf.element;
  if (type === PHYSICAL.bytes) return 4 * values + Math.max(unpacked, textBytes ?? values * entryBytes);
  return values * (type === PHYSICAL.fixedBytes ? countOf(fixedWidth) : 8);
}

/** How many rows go together, so that average rows fill a batch, and a part fills what the engine may hold. */
function divide(chunks: CheckedChunk[], rows: number): Omit<Reading, "size"> {
  const bytes = chunks.reduce((sum, chunk) => sum + arrowBytes(chunk), 0);
  const batchBytes = Math.max(BATCH_BYTES, COLUMN_BYTES * chunks.length);
  const batches = Math.ceil(Math.max(rows / BATCH_ROWS, bytes / batchBytes));
  // For each part the engine reads all the chunks again, so a part is larger than they are.
  const parts = Math.ceil(bytes / Math.max(HELD_BYTES, 2 * totalLength(chunks)));
  return { rows, heldRows: Math.ceil(rows / Math.max(1, parts)), batchRows: Math.ceil(rows / batches) };
}

/** The part of the file that the chunks lie in. The engine holds all of it in memory. */
function rangeOf(chunks: Chunk[]): Range {
  const start = chunks.reduce((least, { start }) => Math.min(least, start), Infinity);
  const end = chunks.reduce((most, { start, length }) => Math.max(most, start + length), 0);
  if (end - start <= LIMITS.batchBytes) return { start, end };
  throw badTable(
    `a row group of the Parquet file is over the limit of ${formatLimit(LIMITS.batchBytes)}`,
    "Write it in smaller row groups.",
  );
}

/** The footer for a file that starts at `offset`. Each schema element in `replaced` is written as its replacement. */
function footerFor(
  columns: Column[],
  chunks: CheckedChunk[],
  { rows, offset, replaced }: { rows: number; offset: number; replaced: Map<Struct, Struct> },
): Uint8Array {
  const shown = (element: Struct): Struct => replaced.get(element) ?? element;
  const descriptions = chunks.map(({ leaf, start, length, codec, values }): Struct => {
    const { 1: type, 4: name } = shown(leaf.element);
    const at = BigInt(start - offset);
    const size = BigInt(length);
    return {
      2: at,
      3: { 1: type, 2: [0], 3: [name!], 4: codec, 5: BigInt(values), 6: size, 7: size, 9: at },
    };
  });
  const elements = columns.flatMap(({ elements }) => elements).map(shown);
  const group = { 1: descriptions, 2: BigInt(totalLength(chunks)), 3: BigInt(rows) };
  return footerOf(columns.length, elements, group);
}

/** The engine's batches of a file that is made of `range` and `footer`. */
function batchesOf(
  file: Slices,
  range: Range,
  footer: Uint8Array,
  division: Omit<Reading, "size">,
): AsyncIterable<Uint8Array> {
  const footerStart = range.end - range.start;
  const read = (wanted?: Range): Uint8Array => {
    const { start, end } = wanted!;
    const bytes = new Uint8Array(end - start);
    const fromFile = bytes.subarray(0, Math.max(0, footerStart - start));
    if (fromFile.length > 0) file.fill(fromFile, range.start + start);
    if (end > footerStart) {
      bytes.set(footer.subarray(Math.max(0, start - footerStart), end - footerStart), fromFile.length);
    }
    return bytes;
  };
  return runEngine({ kind: "read", size: footerStart + footer.length, ...division }, read);
}

async function* decode(file: Slices, columns: Column[], group: RowGroup): AsyncGenerator<Uint8Array> {
  const allowance = allowanceOf(group);
  const chunks = columns.flatMap(({ leaves }) => leaves).map((leaf) => checkChunk(file, group, leaf));
  checkBatchSize(chunks.reduce((sum, { unpacked }) => sum + unpacked, 0) - allowance.asPages, 0);
  checkBatchSize(chunks.reduce((sum, { textBytes = 0 }) => sum + textBytes, 0) - allowance.asArrow, 0);
  const range = rangeOf(chunks);
  const wider = widened(chunks.filter(({ isDelta }) => isDelta).map(({ leaf }) => leaf));
  const narrow = wider.size > 0 ? await openTable(await engineSchema(columns), SILENT) : undefined;
  await narrow?.close();
  const footer = footerFor(columns, chunks, { rows: group.rows, offset: range.start, replaced: wider });
  let size = 0;
  let rows = 0;
  for await (const stream of batchesOf(file, range, footer, divide(chunks, group.rows))) {
    size += stream.length;
    checkBatchSize(stream.length, 0);
    checkBatchSize(size - allowance.asArrow, 0);
    rows += rowsIn(stream);
    if (rows > group.rows) break;
    yield narrow ? await narrowed(stream, narrow.schema) : stream;
  }
  if (rows !== group.rows) throw new Error(UNEVEN);
}

/** Some columns of a row group, as Arrow streams of one batch each. */
export async function* readRowGroup(
  file: Slices,
  columns: Column[],
  group: RowGroup,
): AsyncGenerator<Uint8Array> {
  try {
    yield* decode(file, columns, group);
  } catch (error) {
    await throwForColumn(columns, error, async (some) => {
      for await (const _ of decode(file, some, group));
    });
  }
}
