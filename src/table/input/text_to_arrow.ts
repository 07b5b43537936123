// A text table as Arrow. The first pass infers the types, and the second fills typed arrays, which is several times
// faster than the library's Builders.
import {
  Bool,
  type Data,
  type DataType,
  DateDay,
  Decimal,
  Field,
  Float64,
  Int64,
  makeData,
  Schema,
  Timestamp,
  Utf8,
} from "apache-arrow";
import { type Chunks, toBytes, viewOf } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { type Batch, writeIpc } from "../arrow/ipc_writer.ts";
import { badTable } from "../checks.ts";
import { type Column, DECIMAL_DIGITS, type TypeName } from "../inference/column.ts";
import { inferColumns } from "../inference/column_types.ts";
import { readBigInt, readFloat, readInt32, storeDecimal } from "../inference/cells/numbers.ts";
import { Words } from "../inference/cells/markers.ts";
import { IsoTime, readIsoDate, readOrderedDate, twoDigits } from "../inference/cells/times.ts";
import type { Block, TextTable } from "./block.ts";

/** A column's Arrow type. */
function arrowType({ type, digits, zoned, hasClock }: Column): DataType {
  if (type === "timestamp" || hasClock) return new Timestamp(digits / 3, zoned ? "UTC" : null);
  if (type === "decimal") return new Decimal(digits, DECIMAL_DIGITS, 128);
  if (type === "bool") return new Bool();
  if (type === "int64") return new Int64();
  if (type === "float64") return new Float64();
  return type === "utf8" ? new Utf8() : new DateDay();
}

/** One column's cells in a block: those of row `n` are bounded at `first + n * step`. */
interface Cells {
  bytes: Uint8Array;
  bounds: Int32Array;
  /** How many rows to read, which is none if the block lacks the column. */
  rows: number;
  first: number;
  step: number;
}

// Each loop has a function of its own, so that the reading of a cell is compiled into it. V8 compiles a long loop
// while it runs, and throws that code away at each call if more follows that had not run by then.

function firstNull({ bounds, rows, first, step }: Cells): number {
  let row = 0;
  for (let at = first; row < rows && bounds[at] >= 0; at += step) row++;
  return row;
}

/** Sets the bits from row `present` on, all before it being set. Gives the number of cells that are not null. */
function fillValidity(bits: Uint8Array, { bounds, rows, first, step }: Cells, present: number): number {
  for (let row = present, at = first + row * step; row < rows; row++, at += step) {
    if (bounds[at] < 0) continue;
    bits[row >> 3] |= 1 << (row & 7);
    present++;
  }
  return present;
}

function fillBools(bits: Uint8Array, { bytes, bounds, rows, first, step }: Cells): Uint8Array {
  for (let row = 0, at = first; row < rows; row++, at += step) {
    if (bounds[at] >= 0) bits[row >> 3] |= +((bytes[bounds[at]] | 0x20) === 0x74) << (row & 7);
  }
  return bits;
}

function fillFloats(floats: Float64Array, { bytes, bounds, rows, first, step }: Cells): Float64Array {
  for (let row = 0, at = first; row < rows; row++, at += step) {
    if (bounds[at] >= 0) floats[row] = readFloat(bytes, bounds[at], bounds[at + 1]);
  }
  return floats;
}

function fillIntegers(whole: BigInt64Array, { bytes, bounds, rows, first, step }: Cells): BigInt64Array {
  const halves = new Int32Array(whole.buffer);
  for (let row = 0, at = first; row < rows; row++, at += step) {
    const start = bounds[at];
    const end = bounds[at + 1];
    if (start < 0) continue;
    if (end - start <= 9) {
      const value = readInt32(bytes, start, end);
      halves[2 * row] = value;
      halves[2 * row + 1] = value >> 31;
    } else if (end - start <= 15) whole[row] = BigInt(readFloat(bytes, start, end));
    else whole[row] = readBigInt(bytes, start, end);
  }
  return whole;
}

function fillDecimals(
  halves: BigInt64Array,
  { bytes, bounds, rows, first, step }: Cells,
  scale: number,
): Uint32Array {
  for (let row = 0, at = first; row < rows; row++, at += step) {
    if (bounds[at] >= 0) storeDecimal(halves, row, bytes.subarray(bounds[at], bounds[at + 1]), scale);
  }
  return new Uint32Array(halves.buffer);
}

function fillTimes(
  whole: BigInt64Array,
  { bytes, bounds, rows, first, step }: Cells,
  digits: number,
): BigInt64Array {
  const time = new IsoTime();
  const perSecond = BigInt(10 ** digits);
  const perTick = 10 ** (9 - digits);
  for (let row = 0, at = first; row < rows; row++, at += step) {
    if (bounds[at] < 0) continue;
    time.read(bytes, bounds[at], bounds[at + 1]);
    whole[row] = BigInt(time.seconds) * perSecond + BigInt(Math.floor(time.nanoseconds / perTick));
  }
  return whole;
}

function fillDates(
  days: Int32Array,
  { bytes, bounds, rows, first, step }: Cells,
  type: TypeName,
): Int32Array {
  for (let row = 0, at = first; row < rows; row++, at += step) {
    if (bounds[at] < 0) continue;
    // Among dates in ISO 8601 may be some that name their month, and those do not start with a year.
    const isIso = type === "date32" && twoDigits(bytes, bounds[at] + 2) >= 0;
    days[row] = isIso
      ? readIsoDate(bytes, bounds[at])
      : readOrderedDate(bytes, bounds[at], bounds[at + 1], type === "date-dmy")?.days ?? 0;
  }
  return days;
}

function fillOrderedTimes(
  whole: BigInt64Array,
  { bytes, bounds, rows, first, step }: Cells,
  { type, digits }: Column,
): BigInt64Array {
  for (let row = 0, at = first; row < rows; row++, at += step) {
    const date = bounds[at] >= 0 && readOrderedDate(bytes, bounds[at], bounds[at + 1], type === "date-dmy");
    if (!date) continue;
    const { seconds = 0, fraction = "" } = date.clock ?? {};
    whole[row] = BigInt(date.days * 86_400 + seconds) * BigInt(10 ** digits) +
      BigInt(fraction.padEnd(digits, "0"));
  }
  return whole;
}

function fillOffsets(offsets: Int32Array, { bounds, rows, first, step }: Cells): Int32Array {
  for (let row = 0, at = first, size = 0; row < rows; row++, at += step) {
    if (bounds[at] >= 0) size += bounds[at + 1] - bounds[at];
    offsets[row + 1] = size;
  }
  return offsets;
}

function fillTexts(text: Uint8Array, { bytes, bounds, rows, first, step }: Cells): Uint8Array {
  const source = viewOf(bytes);
  const target = viewOf(text);
  for (let row = 0, at = first, to = 0; row < rows; row++, at += step) {
    let from = bounds[at];
    const end = bounds[at + 1];
    if (from < 0) continue;
    if (end - from > 128) {
      text.set(bytes.subarray(from, end), to);
      to += end - from;
    } else {
      for (; from + 4 <= end; from += 4, to += 4) target.setInt32(to, source.getInt32(from, true), true);
      while (from < end) text[to++] = bytes[from++];
    }
  }
  return text;
}

function fixedWidth(column: Column, cells: Cells, length: number): ArrayBufferView {
  const { type, digits, hasClock } = column;
  if (hasClock) return fillOrderedTimes(new BigInt64Array(length), cells, column);
  if (type === "bool") return fillBools(new Uint8Array(Math.ceil(length / 8)), cells);
  if (type === "float64") return fillFloats(new Float64Array(length), cells);
  if (type === "int64") return fillIntegers(new BigInt64Array(length), cells);
  if (type === "decimal") return fillDecimals(new BigInt64Array(2 * length), cells, digits);
  if (type === "timestamp") return fillTimes(new BigInt64Array(length), cells, digits);
  return fillDates(new Int32Array(length), cells, type);
}

/** Takes the bytes of `marks` out of a column's cells, in place. */
function ungroup({ bytes, rows, width, bounds }: Block, column: number, marks: Uint8Array): void {
  for (let at = 2 * column; column < width && at < 2 * rows * width; at += 2 * width) {
    let to = bounds[at];
    if (to < 0) continue;
    for (let from = to; from < bounds[at + 1]; from++) {
      if (!marks.includes(bytes[from])) bytes[to++] = bytes[from];
    }
    bounds[at + 1] = to;
  }
}

/** Gives the function that rids a block of a column's null markers and thousands marks. */
function columnCleaner({ nulls, thousands }: Column, index: number): (block: Block) => void {
  const words = nulls.length > 0 ? new Words(nulls) : undefined;
  return (block) => {
    words?.erase(block, index);
    if (thousands) ungroup(block, index, toBytes(thousands));
  };
}

/** One column of one block, which has been cleaned. */
function columnData(
  { bytes, rows, width, bounds }: Block,
  index: number,
  column: Column,
  type: DataType,
): Data {
  const cells = { bytes, bounds, rows: index < width ? rows : 0, first: 2 * index, step: 2 * width };
  const fullBytes = firstNull(cells) >> 3;
  const nullBitmap = new Uint8Array(Math.ceil(rows / 8)).fill(0xff, 0, fullBytes);
  const common = {
    length: rows,
    nullCount: rows - fillValidity(nullBitmap, cells, 8 * fullBytes),
    nullBitmap,
  };
  if (column.type !== "utf8") {
    return makeData({
      ...common,
      type: type as Int64,
      data: fixedWidth(column, cells, rows) as BigInt64Array,
    });
  }
  const valueOffsets = fillOffsets(new Int32Array(rows + 1), cells);
  const data = fillTexts(new Uint8Array(valueOffsets[cells.rows]), cells);
  return makeData({ ...common, type: type as Utf8, valueOffsets, data });
}

/** Infers a text table's types now, and gives the function that reads it again as an Arrow stream. */
export async function textToArrow(
  table: TextTable,
  forced: ReadonlyMap<string, TypeName>,
  reporter: Reporter,
  nulls?: readonly string[],
): Promise<() => Chunks> {
  let columns: Column[];
  try {
    columns = await inferColumns(table, forced, reporter, nulls);
  } catch (error) {
    const other = await table.reread?.(error);
    if (!other) throw error;
    return await textToArrow(other, forced, reporter, nulls);
  }
  const cleaners = columns.map(columnCleaner);
  for (const name of forced.keys()) {
    if (!table.names.includes(name)) {
      reporter.warn(phrase`${option("column")} names ${quote(name)}, and a table has no such column`);
    }
  }
  const schema = new Schema(columns.map((column) => new Field(column.name, arrowType(column), true)));
  async function* batches(): AsyncGenerator<Batch> {
    for await (const block of table.blocks()) {
      if (block.width > columns.length) throw badTable("the file changed while it was being read");
      for (const clean of cleaners) clean(block);
      yield {
        length: block.rows,
        columns: columns.map((column, index) => columnData(block, index, column, schema.fields[index].type)),
      };
    }
  }
  return () => writeIpc(schema, batches());
}
